"""A vector layer as the source of a feature type."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCoordinateTransformContext,
    QgsCsException,
    QgsGeometry,
    QgsRectangle,
    QgsVectorLayer,
    QgsWkbTypes,
)

from ..server.ports import FeatureBatch, FeatureQuery, GeometryType, Selection
from ..standard import wkb
from ..standard.box import Box
from ..standard.ows import Code, OwsError
from .fields import Column, published_columns
from .geopackage_reader import GeoPackageTable, table_address
from .projections import LayerFootprint, qgis_crs, transform_geometries
from .provider_reader import ProviderReader
from .rows import BATCH_SIZE, Rows

_GEOMETRY_TYPES = {
    "Point": GeometryType.POINT,
    "LineString": GeometryType.CURVE,
    "CircularString": GeometryType.CURVE,
    "CompoundCurve": GeometryType.CURVE,
    "Polygon": GeometryType.SURFACE,
    "CurvePolygon": GeometryType.SURFACE,
    "MultiPoint": GeometryType.MULTI_POINT,
    "MultiLineString": GeometryType.MULTI_CURVE,
    "MultiCurve": GeometryType.MULTI_CURVE,
    "MultiPolygon": GeometryType.MULTI_SURFACE,
    "MultiSurface": GeometryType.MULTI_SURFACE,
}
_MULTI_OF = {
    GeometryType.POINT: GeometryType.MULTI_POINT,
    GeometryType.CURVE: GeometryType.MULTI_CURVE,
    GeometryType.SURFACE: GeometryType.MULTI_SURFACE,
}
# These hold one type of geometry. For others, QGIS goes by the first feature it meets.
_TYPED_PROVIDERS = ("memory", "spatialite", "postgres", "mssql", "oracle", "gpx")
_TYPED_FORMATS = ("ESRI Shapefile", "OpenFileGDB")
_POINTS_ON_A_BOX_EDGE = 32


class LayerFeatures:
    def __init__(
        self,
        layer: QgsVectorLayer,
        visible_fields: set[str],
        footprint: LayerFootprint,
        context: QgsCoordinateTransformContext,
    ) -> None:
        """Call this on the GUI thread, and the other methods on any."""
        self._columns = published_columns(layer.fields(), visible_fields)
        self.fields = tuple(column.field for column in self._columns.values())
        self._provider = ProviderReader(layer)
        self._address = table_address(layer)
        self._crs = QgsCoordinateReferenceSystem(layer.crs())
        self._context = QgsCoordinateTransformContext(context)
        self._footprint = footprint
        self._is_spatial = layer.isSpatial()
        flat_type = QgsWkbTypes.displayString(QgsWkbTypes.flatType(layer.wkbType()))
        self._reported_type = _GEOMETRY_TYPES.get(flat_type, GeometryType.ANY)
        self._is_typed = (
            layer.providerType() in _TYPED_PROVIDERS
            or layer.dataProvider().storageType() in _TYPED_FORMATS
            or "xField=" in layer.source()
        )
        self._is_one_family = "|geometrytype=" in layer.source()

    def close(self) -> None:
        self._provider.close()

    @cached_property
    def geometry_type(self) -> GeometryType | None:
        if not self._is_spatial:
            return None
        if self._is_typed or (self._table and self._table.geometry_type != "GEOMETRY"):
            return self._reported_type
        if self._is_one_family:
            return _MULTI_OF.get(self._reported_type, self._reported_type)
        return GeometryType.ANY

    @cached_property
    def _table(self) -> GeoPackageTable | None:
        with suppress(sqlite3.Error):  # What SQLite alone cannot open, GDAL may.
            return (
                GeoPackageTable.inspect(self._address, self._provider.fetch)
                if self._address
                else None
            )
        return None

    def select(self, query: FeatureQuery) -> Selection:
        if self._provider.is_gone:
            raise OwsError(Code.NO_APPLICABLE_CODE, "The data of this feature type is gone.")
        columns = [self._columns[field.name] for field in query.fields]
        table = self._fast_table(columns)
        stop = None if query.count is None else query.start + query.count
        if table and query.box is None and query.ids is None:
            matched = table.count()
            returned = len(range(matched)[query.start : stop])
            pages = table.pages(query.start, returned, columns)
        else:
            ids = self._matching_ids(query)
            matched, ids = len(ids), ids[query.start : stop]
            returned = len(ids)
            reader = table or self._provider
            pages = (
                reader.fetch(ids[first : first + BATCH_SIZE], columns)
                for first in range(0, returned, BATCH_SIZE)
            )
        return Selection(matched, returned, self._batches(pages, query.crs))

    def _fast_table(self, columns: Sequence[Column]) -> GeoPackageTable | None:
        is_plain = self._address is not None and self._address.is_plain
        return self._table if is_plain and not any(c.is_structured for c in columns) else None

    def _batches(self, pages: Iterator[Rows], crs: str) -> Iterator[FeatureBatch]:
        transform = QgsCoordinateTransform(self._crs, qgis_crs(crs), self._context)
        for rows in pages:
            geometries = transform_geometries(wkb.decode(rows.wkbs), transform)
            yield FeatureBatch(rows.ids, geometries, rows.columns)

    def _matching_ids(self, query: FeatureQuery) -> Sequence[int]:
        if query.box is None:
            return self._provider.ids(None, query.ids)
        area = self._area(*query.box)
        return () if area is None else self._provider.ids(area, query.ids)

    def _area(self, box: Box, crs: str) -> QgsGeometry | QgsRectangle | None:
        """Return a box as an area of the layer's own CRS, or None if it misses the data."""
        transform = QgsCoordinateTransform(qgis_crs(crs), self._crs, self._context)
        if not (box.width and box.height):  # To QGIS such a box touches nothing.
            box = box.grown(*[1e-12 * max(1, *map(abs, box))] * 2)
        if transform.isShortCircuited():
            return QgsRectangle(*box)
        # A box far larger than the data may have no shape at all in the layer's CRS.
        if data := self._footprint.box_in(crs):
            margin = max(
                data.width, data.height, 0.5 if transform.sourceCrs().isGeographic() else 5e4
            )
            near = box.intersection(data.grown(margin, margin))
            if near is None:
                return None
            box = near
        area = QgsGeometry.fromRect(QgsRectangle(*box)).densifyByCount(_POINTS_ON_A_BOX_EDGE)
        try:
            area.transform(transform)
        except QgsCsException as error:
            raise OwsError(
                Code.INVALID_PARAMETER, "The box lies outside the area of its CRS.", "bbox"
            ) from error
        return area
