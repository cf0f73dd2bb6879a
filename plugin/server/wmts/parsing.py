"""GetTile, from key-value pairs or a REST path to a validated request."""

from __future__ import annotations

from typing import NamedTuple

from ...standard.grids import Tile, TileGrid
from ...standard.ows import Code
from ..exchange import Parameters
from ..images import FORMATS, ImageFormat
from ..ports import Catalogue

VERSION = "1.0.0"
DEFAULT_STYLE = "default"
CAPABILITIES_PATH = f"{VERSION}/WMTSCapabilities.xml"

_PATH_KEYS = ("VERSION", "LAYER", "STYLE", "TILEMATRIXSET", "TILEMATRIX", "TILEROW", "TILECOL")
_FORMAT_OF_EXTENSION = {"jpeg": ImageFormat.JPEG.media_type} | {
    each.extension: each.media_type for each in ImageFormat
}


class GetTile(NamedTuple):
    layer: str
    grid: TileGrid
    tile: Tile
    format: ImageFormat


def rest_parameters(path: str) -> Parameters | None:
    """Return the pairs that a path below `/wmts/` stands for, or None if it is no resource."""
    if path == CAPABILITIES_PATH:
        return Parameters([("REQUEST", "GetCapabilities")])
    stem, _, extension = path.rpartition(".")
    values = stem.split("/")
    if len(values) != len(_PATH_KEYS):
        return None
    media_type = _FORMAT_OF_EXTENSION.get(extension, extension)
    return Parameters([("REQUEST", "GetTile"), ("FORMAT", media_type), *zip(_PATH_KEYS, values)])


def parse_get_tile(parameters: Parameters, catalogue: Catalogue) -> GetTile:
    parameters.choice("Version", {VERSION: VERSION})
    layer = parameters.require("Layer")
    if layer not in catalogue.map_layers:
        raise parameters.invalid("Layer", "a layer of the capabilities")
    parameters.choice("Style", {DEFAULT_STYLE: None}, DEFAULT_STYLE)
    image_format = parameters.choice("Format", FORMATS)
    grid = parameters.choice("TileMatrixSet", {each.name: each for each in catalogue.grids})
    level = parameters.integer("TileMatrix", grid.levels[0], grid.levels[-1])
    across = grid.tiles_across(level)
    row, col = (_index(parameters, key, across) for key in ("TileRow", "TileCol"))
    return GetTile(layer, grid, Tile(level, col, row), image_format)


def _index(parameters: Parameters, key: str, across: int) -> int:
    index = parameters.integer(key)
    if not 0 <= index < across:
        raise parameters.invalid(key, f"from 0 to {across - 1}", Code.TILE_OUT_OF_RANGE)
    return index
