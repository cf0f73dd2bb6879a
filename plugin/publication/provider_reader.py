"""Features from any QGIS provider.

No iterator outlives a call: four open ones on a GeoPackage block every further read of it.
"""

from __future__ import annotations

import threading
import time
from array import array
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import numpy as np
from qgis.core import (
    QgsExpression,
    QgsExpressionContext,
    QgsFeature,
    QgsFeatureRequest,
    QgsFields,
    QgsGeometry,
    QgsProviderRegistry,
    QgsRectangle,
    QgsVectorLayer,
    QgsVectorLayerFeatureSource,
)

from .fields import Column
from .rows import Rows
from .values import rows_of

# QGIS reads a file without locking it, and a read that meets a write skips features in silence.
_PAUSES_SECONDS = (0, 0.02, 0.1, 0.3, 1)


class SourceError(Exception):
    """The data behind a layer cannot be read."""


class ProviderReader:
    def __init__(self, layer: QgsVectorLayer) -> None:
        """Call this on the GUI thread, and the other methods on any."""
        self._source = QgsVectorLayerFeatureSource(layer)
        self._name = layer.name()
        self._fields = QgsFields(layer.fields())
        self._file = _file_of(layer)
        self._has_subset = bool(layer.subsetString())
        self._lock = threading.Lock()  # A source's list of its iterators is not thread-safe.

    @property
    def is_gone(self) -> bool:
        """For a file that has vanished, QGIS would answer with no features."""
        return self._file is not None and not self._file.exists()

    def close(self) -> None:
        self._source = None

    def ids(
        self, area: QgsGeometry | QgsRectangle | None, among: Sequence[int] | None
    ) -> Sequence[int]:
        """Return, in order, the ids of the features that touch an area of the layer's CRS."""
        for pause in _PAUSES_SECONDS:
            time.sleep(pause)
            before = self._file_state()
            # GDAL finds a feature by its id even where the layer's filter excludes it.
            found = self._scan(area, None if self._has_subset else among)
            if self._file_state() == before:
                return found if among is None else sorted(set(among).intersection(found))
        raise SourceError(f"the file of {self._name!r} keeps changing")

    def _file_state(self) -> list[tuple[int, int]]:
        state = []
        for suffix in ("", "-wal") if self._file else ():
            with suppress(OSError):
                status = Path(f"{self._file}{suffix}").stat()
                state.append((status.st_mtime_ns, status.st_size))
        return state

    def _scan(
        self, area: QgsGeometry | QgsRectangle | None, among: Sequence[int] | None
    ) -> Sequence[int]:
        request = QgsFeatureRequest().setNoAttributes()
        engine = None
        if among is not None:
            request.setFilterFids(list(among))
        if area is None:
            request.setFlags(request.flags() | QgsFeatureRequest.Flag.NoGeometry)
        elif isinstance(area, QgsRectangle):
            request.setFilterRect(area)
            request.setFlags(request.flags() | QgsFeatureRequest.Flag.ExactIntersect)
        else:
            request.setFilterRect(area.boundingBox())
            engine = QgsGeometry.createGeometryEngine(area.constGet())
            engine.prepareGeometry()
        found = array("q")
        with self._features(request) as features:
            for feature in features:
                geometry = feature.geometry() if engine else None
                if not engine or (geometry and engine.intersects(geometry.constGet())):
                    found.append(feature.id())
        np.frombuffer(found, np.int64).sort()
        return found

    def fetch(self, ids: Sequence[int], columns: Sequence[Column]) -> Rows:
        request = QgsFeatureRequest()
        request.setSubsetOfAttributes([column.position for column in columns])
        found: list[QgsFeature] = []
        missing = set(ids)
        for pause in _PAUSES_SECONDS:
            time.sleep(pause)
            with self._features(request.setFilterFids(list(missing))) as features:
                found += features
            missing.difference_update(map(QgsFeature.id, found))
            if not (missing and self._file):  # From a database, a missing one was deleted.
                break
        else:
            raise SourceError(f"features of {self._name!r} vanished while they were being read")
        found.sort(key=QgsFeature.id)
        return rows_of(found, columns)

    def evaluate(self, texts: Iterable[str]) -> Iterator[object]:
        """Yield the value of each expression for each feature."""
        context, expressions = QgsExpressionContext(), list(map(QgsExpression, texts))
        context.setFields(self._fields)
        for expression in expressions:
            expression.prepare(context)
        request = QgsFeatureRequest()
        if not any(each.needsGeometry() for each in expressions):
            request.setFlags(QgsFeatureRequest.Flag.NoGeometry)
        with self._features(request) as features:
            for feature in features:
                context.setFeature(feature)
                yield from (each.evaluate(context) for each in expressions)

    @contextmanager
    def _features(self, request: QgsFeatureRequest) -> Iterator[Iterator[QgsFeature]]:
        with self._lock, closing(self._source.getFeatures(request)) as features:
            yield features
            if not features.isValid():
                raise SourceError(f"the provider of {self._name!r} refused the request")


def _file_of(layer: QgsVectorLayer) -> Path | None:
    parts = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
    path = Path(parts["path"]) if parts.get("path") else None
    return path if path and path.exists() else None
