"""What the server needs from a publication. Everything here may be used from any thread."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ..standard.box import Box
from ..standard.grids import TileGrid
from ..standard.wkb import Geometries

# Rows of RGB or RGBA, not premultiplied.
Pixels = NDArray[np.uint8]

MAX_IMAGE_SIZE = 4096
# The name of the property that holds a feature's geometry. No field has it.
GEOMETRY_PROPERTY = "geometry"


@dataclass(frozen=True)
class Description:
    title: str
    abstract: str = ""
    keywords: tuple[str, ...] = ()


@dataclass(frozen=True)
class Provider:
    organisation: str = ""
    person: str = ""
    position: str = ""
    phone: str = ""
    email: str = ""
    fees: str = ""
    access_constraints: str = ""


class Footprint(Protocol):
    def box_in(self, crs: str) -> Box | None:
        """Return the data's box, or None if it is empty or lies where the CRS is of no use."""


@dataclass(frozen=True)
class MapLayer:
    """A layer, or a group that draws all its children."""

    name: str
    description: Description
    footprint: Footprint
    children: tuple[MapLayer, ...] = ()
    min_scale_denominator: float | None = None
    max_scale_denominator: float | None = None

    def walk(self) -> Iterator[MapLayer]:
        yield self
        for child in self.children:
            yield from child.walk()


class FieldType(Enum):
    """The values are XML Schema's names."""

    BOOLEAN = "boolean"
    INT = "int"
    LONG = "long"
    DOUBLE = "double"
    STRING = "string"
    DATE = "date"  # Dates and times travel as ISO 8601 text.
    TIME = "time"
    DATE_TIME = "dateTime"
    BINARY = "base64Binary"


class Field(NamedTuple):
    name: str
    type: FieldType


class GeometryType(Enum):
    """The values are GML's names."""

    POINT = "Point"
    CURVE = "Curve"
    SURFACE = "Surface"
    MULTI_POINT = "MultiPoint"
    MULTI_CURVE = "MultiCurve"
    MULTI_SURFACE = "MultiSurface"
    ANY = "Geometry"


@dataclass(frozen=True)
class FeatureQuery:
    crs: str  # Of the answer.
    fields: tuple[Field, ...]
    start: int = 0
    count: int | None = None
    box: tuple[Box, str] | None = None  # With its own CRS.
    ids: tuple[int, ...] | None = None


@dataclass(frozen=True)
class FeatureBatch:
    ids: Sequence[int]
    geometries: Geometries
    columns: Sequence[Sequence[object]]  # One for each field of the query; NULL is None.


@dataclass(frozen=True)
class Selection:
    matched: int
    returned: int
    # No file or cursor stays locked between batches, so the consumer may take its time.
    batches: Iterator[FeatureBatch]


class FeatureSource(Protocol):
    @property
    def geometry_type(self) -> GeometryType | None:
        """None for a plain table."""

    @property
    def fields(self) -> tuple[Field, ...]:
        """The published fields; hidden ones do not exist here."""

    def select(self, query: FeatureQuery) -> Selection:
        """Return the matching features, in the order of their ids."""


@dataclass(frozen=True)
class FeatureType:
    name: str
    description: Description
    footprint: Footprint
    crs: str
    source: FeatureSource


@dataclass(frozen=True)
class Catalogue:
    description: Description
    provider: Provider
    main_crs: tuple[str, ...]  # The ones that get bounding boxes, the project's own first.
    crs: tuple[str, ...]  # All that are offered.
    grids: tuple[TileGrid, ...]
    root: MapLayer | None
    feature_types: Mapping[str, FeatureType]

    @cached_property
    def map_layers(self) -> Mapping[str, MapLayer]:
        return {layer.name: layer for layer in self.root.walk()} if self.root else {}


@dataclass(frozen=True)
class MapView:
    layers: tuple[str, ...]  # The first is drawn first.
    crs: str
    box: Box
    width: int
    height: int
    background: tuple[int, int, int] | None  # None is transparent.
    tiled: bool = False  # Other images will adjoin this one, so no label may cross its edge.


class Rendering(NamedTuple):
    pixels: Pixels
    complete: bool  # False if some layer failed to draw.


class Publication(Protocol):
    """An unchanging view of a project. A change in the project makes a new one."""

    @property
    def revision(self) -> int:
        """A number that no other publication of this process has."""

    @property
    def catalogue(self) -> Catalogue: ...

    def render(self, view: MapView) -> Rendering: ...

    def encode_jpeg(self, pixels: Pixels) -> bytes: ...
