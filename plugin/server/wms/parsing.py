"""GetMap, from key-value pairs to a validated request."""

from __future__ import annotations

import re
from dataclasses import dataclass

from ...standard.axis import is_swapped
from ...standard.box import Box
from ...standard.ows import Code, OwsError, Service
from ..exchange import Parameters, quoted, read_box, read_crs
from ..images import FORMATS, WHITE, ImageFormat
from ..ports import MAX_IMAGE_SIZE, Catalogue, MapView

VERSION = "1.3.0"
LAYER_LIMIT = 100
DEFAULT_STYLE = "default"

_COLOUR = re.compile(r"0x([0-9a-f]{6})", re.IGNORECASE)
# Past these, doubles cannot tell one pixel from the next, or the box from infinity.
_FINEST_RELATIVE_PIXEL = 1e-13
_FINEST_PIXEL = 1e-12
_LARGEST_COORDINATE = 1e12


@dataclass(frozen=True)
class GetMap:
    view: MapView
    format: ImageFormat


def parse_get_map(parameters: Parameters, catalogue: Catalogue) -> GetMap:
    version = parameters.choice("VERSION", {VERSION: VERSION})
    layers = _layers(parameters, catalogue)
    crs = read_crs(parameters.require("CRS"), catalogue, "CRS", Code.INVALID_CRS)
    width = parameters.integer("WIDTH", 1, MAX_IMAGE_SIZE)
    height = parameters.integer("HEIGHT", 1, MAX_IMAGE_SIZE)
    parameters.require("BBOX")
    box = read_box(parameters.items("BBOX"), "BBOX").swapped(is_swapped(Service.WMS, version, crs))
    if not _can_be_drawn(box, width, height):
        raise parameters.invalid("BBOX", "a box with a width and a height that can be drawn")
    image_format = parameters.choice("FORMAT", FORMATS, code=Code.INVALID_FORMAT)
    transparent = parameters.choice("TRANSPARENT", {"TRUE": True, "FALSE": False}, "FALSE")
    colour = _background(parameters)
    background = None if transparent and image_format.has_alpha else colour
    return GetMap(MapView(layers, crs.id, box, width, height, background), image_format)


def _layers(parameters: Parameters, catalogue: Catalogue) -> tuple[str, ...]:
    parameters.require("LAYERS")
    names = parameters.items("LAYERS")
    if len(names) > LAYER_LIMIT:
        raise parameters.invalid("LAYERS", f"a list of at most {LAYER_LIMIT} layers")
    for name in names:
        if name not in catalogue.map_layers:
            raise OwsError(Code.LAYER_NOT_DEFINED, f"There is no layer {quoted(name)}.", "LAYERS")
    if any(style not in ("", DEFAULT_STYLE) for style in parameters.items("STYLES")):
        raise parameters.invalid("STYLES", f"empty or '{DEFAULT_STYLE}'", Code.STYLE_NOT_DEFINED)
    return tuple(names)


def _can_be_drawn(box: Box, width: int, height: int) -> bool:
    largest = max(map(abs, box))
    pixel = min(box.width / width, box.height / height)
    finest = max(largest * _FINEST_RELATIVE_PIXEL, _FINEST_PIXEL)
    return largest <= _LARGEST_COORDINATE and pixel >= finest


def _background(parameters: Parameters) -> tuple[int, int, int]:
    if not parameters.get("BGCOLOR"):
        return WHITE
    found = _COLOUR.fullmatch(parameters.get("BGCOLOR"))
    if not found:
        raise parameters.invalid("BGCOLOR", "a colour like 0xRRGGBB")
    red, green, blue = bytes.fromhex(found[1])
    return red, green, blue
