"""Features as the members of a GML collection, written a column at a time."""

from __future__ import annotations

import base64
import math
from collections.abc import Callable, Sequence
from datetime import datetime, timezone
from typing import Any

from ...standard.axis import is_swapped
from ...standard.gml import GeometryWriter
from ...standard.ows import Service
from ...standard.xml_writer import escape
from ..ports import GEOMETRY_PROPERTY, FeatureBatch, Field, FieldType, GeometryType
from .layout import PREFIX, Layout

_MULTI = (GeometryType.MULTI_POINT, GeometryType.MULTI_CURVE, GeometryType.MULTI_SURFACE)
_NO_PLACE = "<!-- The geometry cannot be expressed in the requested CRS. -->"


def _double(value: float) -> str:
    if math.isfinite(value):
        return repr(value)
    return "NaN" if math.isnan(value) else "INF" if value > 0 else "-INF"


_WRITERS: dict[FieldType, Callable[[Any], str]] = {
    FieldType.BOOLEAN: lambda value: "true" if value else "false",
    FieldType.INT: str,
    FieldType.LONG: str,
    FieldType.DOUBLE: _double,
    FieldType.BINARY: lambda value: base64.b64encode(value).decode("ascii"),
}


def time_stamp() -> str:
    return datetime.now(timezone.utc).strftime("%Y-%m-%dT%H:%M:%SZ")


class MemberWriter:
    def __init__(self, layout: Layout) -> None:
        self.unplaced = 0  # Features so far whose geometry has no place in the CRS.
        self._name = layout.name
        self._fields = layout.fields
        self._geometry_writer = GeometryWriter(
            layout.srs.text,
            swap=is_swapped(Service.WFS, "2.0.0", layout.srs),
            decimals=layout.decimals,
            as_multi=layout.geometry_type in _MULTI,
        )

    def write(self, batch: FeatureBatch) -> str:
        tag = f"{PREFIX}:{self._name}"
        ids = [f"{self._name}.{number}" for number in batch.ids]
        starts = [f'<wfs:member><{tag} gml:id="{each}">' for each in ids]
        ends = [f"</{tag}></wfs:member>\n"] * len(ids)
        columns = map(_column, self._fields, batch.columns)
        rows = zip(starts, self._geometries(batch, ids), *columns, ends)
        return "".join(map("".join, rows))

    def _geometries(self, batch: FeatureBatch, ids: list[str]) -> list[str]:
        written = self._geometry_writer.write(batch.geometries, [f"{each}.g" for each in ids])
        self.unplaced += written.count(None)
        start, end = f"<{PREFIX}:{GEOMETRY_PROPERTY}>", f"</{PREFIX}:{GEOMETRY_PROPERTY}>"
        return [_NO_PLACE if gml is None else gml and f"{start}{gml}{end}" for gml in written]


def _column(field: Field, values: Sequence[object]) -> list[str]:
    start, end = f"<{PREFIX}:{field.name}>", f"</{PREFIX}:{field.name}>"
    write: Callable[[Any], str] = _WRITERS.get(field.type, escape)
    return ["" if value is None else f"{start}{write(value)}{end}" for value in values]
