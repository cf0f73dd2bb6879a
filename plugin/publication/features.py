"""A vector layer as the source of a feature type."""

from __future__ import annotations

import sqlite3
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCoordinateTransformContext,
    QgsVectorLayer,
    QgsWkbTypes,
)

from ..server.ports import (
    FeatureBatch,
    FeatureQuery,
    Field,
    FieldType,
    GeometryType,
    Selection,
    SortKey,
)
from ..standard import wkb
from ..standard.filters import EVERYTHING, Filter
from ..standard.ows import BusyError, Code, OwsError
from .areas import Ground
from .field_order import FieldOrder
from .fields import Column, published_columns
from .geopackage_reader import GeoPackageTable, TableReader, table_address
from .numbering import Numbering
from .projections import LayerFootprint, qgis_crs, straightened, transform_geometries
from .provider_reader import ProviderReader
from .pushdown import PLAIN_TYPES
from .rows import BATCH_SIZE, Ids, Rows, batched
from .search import Search
from .spool import Spool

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
# GDAL's formats that find a feature by its id without reading those before it.
_SEEKABLE_FORMATS = ("GPKG", "SQLite", "ESRI Shapefile", "OpenFileGDB", "MapInfo File")
_PAGING_SECONDS = 60
_REMEMBERED_SEARCHES = 4


class LayerFeatures:
    def __init__(
        self,
        layer: QgsVectorLayer,
        visible_fields: set[str],
        numbering: Numbering,
        footprint: LayerFootprint,
        context: QgsCoordinateTransformContext,
        field_order: FieldOrder,
    ) -> None:
        """Call this on the GUI thread, and the other methods on any."""
        self._field_order = field_order
        self._columns = published_columns(layer.fields(), visible_fields)
        self.fields = tuple(column.field for column in self._columns.values())
        self._provider = ProviderReader(layer, field_order, numbering)
        is_sequential = layer.providerType() == "delimitedtext" or (
            layer.providerType() == "ogr"
            and layer.dataProvider().storageType() not in _SEEKABLE_FORMATS
            and bool(self._provider.file_state())
        )
        self._spool = Spool(self._provider, [*self._columns.values()]) if is_sequential else None
        self._searches: dict[object, tuple[Ids, float]] = {}
        self._address = table_address(layer)
        # Lists need QGIS, which may drop a time's zone. Filters must see what the answer shows.
        has_times = any(each.type is FieldType.DATE_TIME for each in self.fields)
        is_mixed = has_times and not _are_plain(self._columns.values())
        self._suits_sqlite = not (numbering.positions or is_mixed)
        # To QGIS a layer of geometry collections is not spatial, and only its provider has a CRS.
        crs = QgsCoordinateReferenceSystem(
            layer.crs() if layer.isSpatial() else layer.dataProvider().crs()
        )
        self._ground = Ground(crs, QgsCoordinateTransformContext(context), footprint)
        self.has_arcs = QgsWkbTypes.isCurvedType(layer.wkbType())
        self.has_z = QgsWkbTypes.hasZ(layer.wkbType())
        self._is_spatial = layer.wkbType() != QgsWkbTypes.Type.NoGeometry and crs.isValid()
        flat_type = QgsWkbTypes.displayString(QgsWkbTypes.flatType(layer.wkbType()))
        self._reported_type = _GEOMETRY_TYPES.get(flat_type, GeometryType.ANY)
        self._is_typed = (
            layer.providerType() in _TYPED_PROVIDERS
            or layer.dataProvider().storageType() in _TYPED_FORMATS
            or "xField=" in layer.source()
        )
        self._is_one_family = "|geometrytype=" in layer.source()

    def time_field(self, source_name: str) -> Field | None:
        found = (each.field for each in self._columns.values() if each.source_name == source_name)
        return next((e for e in found if e.type in (FieldType.DATE, FieldType.DATE_TIME)), None)

    def close(self) -> None:
        self._provider.close()
        if self._spool:
            self._spool.close()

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

    def select(self, query: FeatureQuery, check: Callable[[], None]) -> Selection:
        if self._provider.is_gone:
            raise OwsError(Code.NO_APPLICABLE_CODE, "The data of this feature type is gone.")
        columns = [self._columns[field.name] for field in query.fields]
        table = self._fast_table()
        stop = None if query.count is None else query.start + query.count
        if table and _are_plain(columns) and query.condition == EVERYTHING and not query.order:
            matched = table.count()
            returned = len(range(matched)[query.start : stop])
            pages = table.pages(query.start, returned, columns)
        else:
            ids = self._remembered_ids(query, table, check)
            matched, ids = len(ids), ids[query.start : stop]
            returned, pages = len(ids), self._pages(ids, columns, table)
        self._field_order.check()
        return Selection(matched, returned, self._batches(pages, query))

    def _fast_table(self) -> TableReader | None:
        is_plain = self._address is not None and self._address.is_plain and self._suits_sqlite
        return self._table.open() if is_plain and self._table else None

    def _pages(
        self, ids: Ids, columns: Sequence[Column], table: TableReader | None
    ) -> Iterator[Rows]:
        spool = self._spool if len(ids) > BATCH_SIZE else None
        reader = (table if _are_plain(columns) else None) or spool or self._provider
        return (reader.fetch(each, columns) for each in batched(ids))

    def _batches(self, pages: Iterator[Rows], query: FeatureQuery) -> Iterator[FeatureBatch]:
        transform = QgsCoordinateTransform(
            self._ground.crs, qgis_crs(query.crs), self._ground.context
        )
        for ids, wkbs, columns in pages:
            self._field_order.check()
            shown = wkbs if query.with_geometry and self._is_spatial else [None] * len(ids)
            geometries = wkb.decode(straightened(shown) if query.straightened else shown)
            yield FeatureBatch(ids, transform_geometries(geometries, transform), columns)

    def _remembered_ids(
        self, query: FeatureQuery, table: TableReader | None, check: Callable[[], None]
    ) -> Ids:
        """Later pages reuse the first one's search, else paging would take quadratic time."""
        key = (query.condition, query.order, self._provider.file_state())
        found = self._searches.get(key) if query.start else None
        if found is None or time.monotonic() - found[1] > _PAGING_SECONDS:
            ids = self._sorted(
                self._matching_ids(query.condition, table, check), query.order, table, check
            )
            found = ids, time.monotonic()
            others = [each for each in self._searches.items() if each[0] != key]
            has_more = bool(query.count and query.start + query.count < len(ids))
            self._searches = dict([*others, *[(key, found)] * has_more][-_REMEMBERED_SEARCHES:])
        return found[0]

    def _matching_ids(
        self, condition: Filter, table: TableReader | None, check: Callable[[], None]
    ) -> Ids:
        search = Search(condition, self._columns, self._ground)
        columns = list(search.columns.values())
        if table is None or not _are_plain(columns):
            return self._provider.ids(search, check)
        sure, doubtful = table.candidates(search)
        found = [sure]
        for rows in self._pages(doubtful, columns, table):
            check()
            found.append(np.array(rows.ids, np.int64)[search.matches(rows)])
        return np.sort(np.concatenate(found))

    def _sorted(
        self,
        ids: Ids,
        order: Sequence[SortKey],
        table: TableReader | None,
        check: Callable[[], None],
    ) -> Ids:
        columns = [self._columns[each.property] for each in order]
        if not order:
            return ids
        # SQLite sorts the whole table, which pays only if much of it is wanted.
        is_sortable = _are_plain(columns) and all(c.field.type in PLAIN_TYPES for c in columns)
        if table and is_sortable and len(ids) > BATCH_SIZE:
            every = table.ordered([(c, key.descending) for c, key in zip(columns, order)])
            return every[np.isin(every, ids)]
        keys: list[list[object]] = [[] for _ in columns]
        for rows in self._pages(ids, columns, table):
            check()
            for own, column, cells in zip(keys, columns, rows.columns):
                own += map(column.field.type.comparable, cells)
        if len(keys[0]) != len(ids):
            raise BusyError("The data changed while it was being sorted. Try again.")
        places = list(range(len(ids)))
        for values, key in reversed(list(zip(keys, order))):
            ranked = [(each is not None, each) for each in values]
            places.sort(key=ranked.__getitem__, reverse=key.descending)
        return ids[places]


def _are_plain(columns: Iterable[Column]) -> bool:
    """Only QGIS can read lists and maps."""
    return not any(each.is_structured for each in columns)
