"""The filter tree. Coordinates are easting first."""

from __future__ import annotations

from enum import Enum
from typing import NamedTuple, Union

from .box import Box


class Operator(Enum):
    """The values are Filter Encoding's names."""

    EQUAL = "PropertyIsEqualTo"
    NOT_EQUAL = "PropertyIsNotEqualTo"
    LESS = "PropertyIsLessThan"
    AT_MOST = "PropertyIsLessThanOrEqualTo"
    GREATER = "PropertyIsGreaterThan"
    AT_LEAST = "PropertyIsGreaterThanOrEqualTo"


class Comparison(NamedTuple):
    property: str
    operator: Operator
    literal: str


class Contains(NamedTuple):
    """The property holds this text, in any letter case."""

    property: str
    text: str


class IsNull(NamedTuple):
    property: str


class InBox(NamedTuple):
    box: Box
    crs: str


class InPolygon(NamedTuple):
    ring: tuple[tuple[float, float], ...]  # Closed.
    crs: str


Condition = Union[Comparison, Contains, IsNull, InBox, InPolygon]
