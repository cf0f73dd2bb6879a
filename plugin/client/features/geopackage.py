"""Spooled features to a GeoPackage: a table for each feature type and family of geometry."""

from __future__ import annotations

import sqlite3
import struct
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from osgeo import gdal, ogr, osr

from ...standard.gml_geometry import Family
from ...standard.messages import UserError, tr
from ...standard.osgeo_calls import GdalError, attempt, done, made, quietly, spatial_reference
from ..output_file import replacing
from .columns import ValueType, column_names, unused_name
from .feature import Feature, Geometry
from .placement import Expectation, Placement, place
from .spool import Shapes, Spool, TypeSummary
from .styles import Drawn, save_styles

_FIELD_TYPES = {
    ValueType.INTEGER: ogr.OFTInteger64,
    ValueType.REAL: ogr.OFTReal,
    ValueType.BOOLEAN: ogr.OFTInteger,
    ValueType.DATE: ogr.OFTDate,
    ValueType.DATE_TIME: ogr.OFTDateTime,
    ValueType.TEXT: ogr.OFTString,
}
_COLLECTION_TYPES = {  # Without arcs, and with them.
    Family.POINTS: (ogr.wkbMultiPoint, ogr.wkbMultiPoint),
    Family.LINES: (ogr.wkbMultiLineString, ogr.wkbMultiCurve),
    Family.AREAS: (ogr.wkbMultiPolygon, ogr.wkbMultiSurface),
}


class Written(NamedTuple):
    tables: dict[str, int]  # Rows by name.
    features: int
    warnings: tuple[str, ...]


def write_geopackage(
    spool: Spool,
    path: Path,
    expected: Expectation,
    crs: str | None = None,
    on_progress: Callable[[float], None] = lambda _share: None,
) -> Written:
    """Write the features, in `crs` if one is given. An existing file keeps its other tables."""
    spool.flush()
    placements = {name: place(name, box, expected) for name, box in spool.bounds.items()}
    try:
        with replacing(path, keep_tables=True) as draft, quietly():
            tables, drawn = _fill(draft, spool, placements, crs, on_progress)
            if drawn:
                save_styles(draft, drawn)
    except (GdalError, sqlite3.Error) as error:
        raise UserError(
            tr(
                "Cannot write {path} ({reason}). Check the folder and the free space.",
                path=path,
                reason=error,
            )
        ) from error
    warnings = dict.fromkeys(filter(None, (each.warning for each in placements.values())))
    return Written(tables, spool.count, tuple(warnings))


def _fill(
    draft: Path,
    spool: Spool,
    placements: Mapping[str, Placement],
    crs: str | None,
    on_progress: Callable[[float], None],
) -> tuple[dict[str, int], list[Drawn]]:
    """Return the rows of each table, and the tables that get a style."""
    driver = gdal.GetDriverByName("GPKG")
    dataset = made(
        gdal.OpenEx(str(draft), gdal.OF_VECTOR | gdal.OF_UPDATE, ["GPKG"])
        if draft.exists()
        else driver.Create(str(draft), 0, 0, 0, gdal.GDT_Unknown)
    )
    types: dict[str, _TypeWriter] = {}
    try:
        used = {"layer_styles"}
        for name, summary in spool.types.items():
            types[name] = _TypeWriter(dataset, name, summary, placements, crs, used)
        done(dataset.StartTransaction())
        written, total = 0, sum(each.count for each in spool.types.values())
        for batch in spool.batches():
            for feature in batch:
                types[feature.type_name].write(feature)
            written += len(batch)
            on_progress(written / max(total, 1))
        done(dataset.CommitTransaction())
        rows = {table.name: table.rows for each in types.values() for table in each.tables.values()}
        return rows, [
            Drawn(table.name, name, family, table.columns)
            for name, each in types.items()
            for family, table in each.tables.items()
            if spool.types[name].is_kuntagml and family >= 0
        ]
    finally:  # GDAL closes a file when nothing refers to it, not even a traceback.
        for each in types.values():
            each.close()
        dataset = None


def _geometry_type(family: int, shapes: Shapes) -> int:
    kinds = {struct.unpack("<I", each)[0] for each in shapes.wkb_types}
    flat = {kind % 1000 for kind in kinds}
    if len(flat) > 1 or shapes.has_several:
        kind = _COLLECTION_TYPES[Family(family)][any(map(ogr.GT_IsNonLinear, flat))]
    else:
        kind = flat.pop()
    return ogr.GT_SetZ(kind) if max(kinds) > 1000 else kind


class _Table:
    def __init__(
        self, dataset: Any, name: str, summary: TypeSummary, reference: Any, kind: int, paths: int
    ) -> None:
        self.name, self.kind, self.rows = name, kind, 0
        names = column_names(summary.columns)
        self.columns = frozenset(names.values())
        used = {each.lower() for each in names.values()}
        options = [
            f"FID={unused_name('ogc_fid' if 'fid' in used else 'fid', used)}",
            f"GEOMETRY_NAME={unused_name('geom', used)}",
            "OVERWRITE=YES",
        ]
        self._layer = made(dataset.CreateLayer(name, reference, kind, options))
        self._positions: dict[str, int] = {}
        self._flags = []
        for path, column in summary.columns.items():
            self._positions[path] = self._add_field(names[path], column.type)
            if column.type is ValueType.BOOLEAN:
                self._flags.append(path)
        self._id = self._add_field(unused_name(summary.id_name, used)) if summary.has_ids else None
        self._path = self._add_field(unused_name("gml_property", used)) if paths > 1 else None
        self._definition = self._layer.GetLayerDefn()

    def _add_field(self, name: str, value_type: ValueType = ValueType.TEXT) -> int:
        definition = ogr.FieldDefn(name, _FIELD_TYPES[value_type])
        if value_type is ValueType.BOOLEAN:
            definition.SetSubType(ogr.OFSTBoolean)
        done(self._layer.CreateField(definition))
        return self._layer.GetLayerDefn().GetFieldCount() - 1

    def add(self, feature: Feature, path: str, geometry: Any) -> None:
        row = ogr.Feature(self._definition)
        set_text, positions, values = row.SetFieldString, self._positions, feature.values
        if self._flags:
            values = values | {p: str(int(values[p] == "true")) for p in self._flags if p in values}
        for key, text in values.items():
            set_text(positions[key], text)
        if self._id is not None and feature.id:
            set_text(self._id, feature.id)
        if self._path is not None:
            set_text(self._path, path)
        if geometry is not None:
            row.SetGeometryDirectly(geometry)
        done(self._layer.CreateFeature(row))
        self.rows += 1

    def close(self) -> None:
        self._layer = self._definition = None


class _TypeWriter:
    def __init__(
        self,
        dataset: Any,
        name: str,
        summary: TypeSummary,
        placements: Mapping[str, Placement],
        crs: str | None,
        used: set[str],
    ) -> None:
        own = {srs_name: placements[srs_name] for srs_name in summary.srs_names}
        crs = crs or next((each.crs.id for each in own.values() if each.crs), None)
        reference = spatial_reference(crs) if crs else None
        self._placements, self._crs = own, crs
        self._transforms = {
            srs_name: _transformation(each.crs.id, crs)
            for srs_name, each in own.items()
            if crs and each.crs and each.crs.id != crs
        }
        self.tables: dict[int, _Table] = {}
        if name.lower().startswith(("gpkg", "sqlite_", "rtree_")):  # Reserved.
            name = f"_{name}"
        for family, shapes in sorted(summary.families.items(), reverse=True):
            suffix = f"_{Family(family).name.lower()}" if len(summary.families) > 1 else ""
            kind = _geometry_type(family, shapes)
            table_name = unused_name(name + suffix, used)
            self.tables[family] = _Table(
                dataset, table_name, summary, reference, kind, len(shapes.paths)
            )
        if not self.tables:
            self.tables[-1] = _Table(
                dataset, unused_name(name, used), summary, None, ogr.wkbNone, 0
            )

    def write(self, feature: Feature) -> None:
        if not feature.geometries:
            next(iter(self.tables.values())).add(feature, "", None)
            return
        groups: dict[tuple[str, int], list[Geometry]] = {}
        for geometry in feature.geometries:
            groups.setdefault((geometry[0], geometry[2]), []).append(geometry)
        for (path, family), geometries in groups.items():
            table = self.tables[family]
            table.add(feature, path, self._merged(geometries, table.kind))

    def _merged(self, geometries: list[Geometry], kind: int) -> Any:
        parts = [self._placed(each, kind) for each in geometries]
        for other in parts[1:]:
            for part in other:
                done(parts[0].AddGeometry(part))
        return parts[0]

    def _placed(self, source: Geometry, kind: int) -> Any:
        srs_name = source[1]
        geometry = made(ogr.CreateGeometryFromWkb(source[3]))
        if self._placements[srs_name].swaps(source[4]):
            geometry.SwapXY()
        if (
            srs_name in self._transforms
            and attempt(geometry.Transform, self._transforms[srs_name]) != 0
        ):
            text = tr("Some features have no place in {crs}. Choose another CRS.", crs=self._crs)
            raise UserError(text)
        if geometry.GetGeometryType() != kind:
            geometry = ogr.ForceTo(geometry, kind)
            geometry.Set3D(ogr.GT_HasZ(kind))
        return geometry

    def close(self) -> None:
        for table in self.tables.values():
            table.close()


def _transformation(source: str, target: str) -> Any:
    references = spatial_reference(source), spatial_reference(target)
    with suppress(RuntimeError):
        if all(references) and (found := osr.CreateCoordinateTransformation(*references)):
            return found
    raise UserError(
        tr(
            "There is no known way from {source} to {target}. Choose another CRS.",
            source=source,
            target=target,
        )
    )
