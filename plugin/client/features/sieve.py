"""A query's conditions, tested here. Few OGC API servers can, and some only pretend to."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from osgeo import ogr

from ...standard import geodesy
from ...standard.filters import Comparison, Condition, Contains, InBox, InPolygon
from ...standard.messages import UserError, tr
from ...standard.osgeo_calls import attempt
from .comparing import compares
from .feature import Feature
from .placement import Placement

_STEPS = 16  # Of each edge, which bends in another system.


def ring_in(area: InBox | InPolygon, crs: str) -> geodesy.Points:
    if isinstance(area, InBox):
        west, south, east, north = area.box
        corners = ((west, south), (east, south), (east, north), (west, north), (west, south))
        area = InPolygon(corners, area.crs)
    if area.crs == crs:
        return area.ring
    points = [
        (x + (next_x - x) * step / _STEPS, y + (next_y - y) * step / _STEPS)
        for (x, y), (next_x, next_y) in zip(area.ring, area.ring[1:])
        for step in range(_STEPS)
    ]
    if ring := geodesy.transform_points((*points, points[0]), area.crs, crs):
        return ring
    raise UserError(tr("The area has no place in the layer's coordinate system. Choose another."))


def sifted(
    features: list[Feature],
    conditions: Sequence[Condition],
    placement: Placement | None,
    types: Mapping[str, str],
) -> list[Feature]:
    """`placement` is None if none of the features has a geometry. `types` are the fields'."""
    for condition in conditions:
        if not isinstance(condition, (InBox, InPolygon)):
            features = [each for each in features if _holds(condition, each, types)]
        elif placement and placement.crs:
            order = -1 if placement.northing_first else 1
            points = ("{} {}".format(*e[::order]) for e in ring_in(condition, placement.crs.id))
            area = attempt(ogr.CreateGeometryFromWkt, f"POLYGON(({','.join(points)}))")
            features = [each for each in features if _meets(each, area)]
        else:
            return []
    return features


def _meets(feature: Feature, area: ogr.Geometry) -> bool:
    return any(
        attempt(area.Intersects, ogr.CreateGeometryFromWkb(each[3])) for each in feature.geometries
    )


def _holds(condition: Condition, feature: Feature, types: Mapping[str, str]) -> bool:
    value = feature.values.get(str(condition[0]))
    if isinstance(condition, Contains):
        return value is not None and condition.text.casefold() in value.casefold()
    if not isinstance(condition, Comparison) or value is None:
        return value is None and not isinstance(condition, Comparison)
    return compares(value, condition, types.get(condition.property, ""))
