"""Keeps workers off the live project while it changes.

To compute a virtual field, QGIS reads the live project's variables in the thread that asks for
features. Most changes of the project throw them away, and whoever asks next builds them anew,
with no lock. QGIS crashes if that meets another builder or the next change.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from qgis.core import (
    QgsAbstractFeatureSource,
    QgsExpressionContextUtils,
    QgsFeatureIterator,
    QgsFeatureRequest,
    QgsMapLayer,
    QgsProject,
    QgsVectorLayer,
)

from .fields import virtual_fields

# A map that takes longer has long since got its variables.
_RELOAD_PATIENCE_SECONDS = 5.0
# Enough for a worker to finish building them, and too short for the user to notice.
_GUI_PATIENCE_SECONDS = 0.05
_BURST_SECONDS = 0.1  # One click makes several changes.
_LONGEST_BURST_SECONDS = 2.0  # Another plugin may set a variable all the time.

# Each follows the loss of the variables. Older releases of QGIS lack some.
CHANGE_SIGNALS = (
    "aboutToBeCleared",
    "cleared",
    "crsChanged",
    "crs3DChanged",
    "customVariablesChanged",
    "ellipsoidChanged",
    "fileNameChanged",
    "homePathChanged",
    "layerRemoved",
    "layerWasAdded",
    "layerWillBeRemoved",
    "layersAdded",
    "layersRemoved",
    "layersWillBeRemoved",
    "metadataChanged",
    "projectColorsChanged",
    "removeAll",
    "transformContextChanged",
)

_turn = threading.Condition()
_opening = threading.Lock()
_readers: list[object] = []
_is_changing = threading.Event()
_calm_at = 0.0


def reads_project(layer: QgsMapLayer) -> bool:
    return isinstance(layer, QgsVectorLayer) and bool(layer.vectorJoins() or virtual_fields(layer))


def open_features(
    source: QgsAbstractFeatureSource | QgsVectorLayer, request: QgsFeatureRequest, *, is_live: bool
) -> QgsFeatureIterator:
    """`is_live` is what `reads_project` says of the source's layer."""
    if not is_live:
        return source.getFeatures(request)
    with _opening, steady_project(is_needed=True):
        return source.getFeatures(request)


@contextmanager
def steady_project(*, is_needed: bool) -> Iterator[None]:
    if not is_needed:
        yield
        return
    latest = time.monotonic() + _LONGEST_BURST_SECONDS
    with _turn:
        while (pause := min(_calm_at, latest) - time.monotonic()) > 0 or _is_changing.is_set():
            _turn.wait(pause if pause > 0 else None)
        _readers.append(token := object())
    try:
        yield
    finally:
        with _turn:
            _readers.remove(token)
            _turn.notify_all()


@contextmanager
def changing_project(
    project: QgsProject, patience: float = _RELOAD_PATIENCE_SECONDS
) -> Iterator[None]:
    """Wait for the workers, keep them away, and build the variables for them afterwards."""
    with _turn:
        _is_changing.set()
        _turn.wait_for(lambda: not _readers, patience)
    try:
        yield
    finally:
        QgsExpressionContextUtils.projectScope(project)
        with _turn:
            _is_changing.clear()
            _turn.notify_all()


def project_has_changed(project: QgsProject) -> None:
    """For the desktop, where a change is known only once it has been made."""
    global _calm_at
    is_first = time.monotonic() > _calm_at
    with changing_project(project, _GUI_PATIENCE_SECONDS * is_first):
        _calm_at = time.monotonic() + _BURST_SECONDS
