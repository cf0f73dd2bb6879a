"""Keeps workers off the live project while it is read anew.

To compute a virtual field, QGIS builds the live project's variables in the thread that asks for
features, and crashes if the project changes meanwhile.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from qgis.core import QgsExpressionContextUtils, QgsMapLayer, QgsProject, QgsVectorLayer

# A map that takes longer has long since got its variables.
_PATIENCE_SECONDS = 5.0

_turn = threading.Condition()
_readers: list[object] = []
_is_changing = threading.Event()


def reads_project(layer: QgsMapLayer) -> bool:
    return isinstance(layer, QgsVectorLayer) and bool(
        layer.vectorJoins() or any(map(layer.expressionField, layer.attributeList()))
    )


@contextmanager
def steady_project(*, is_needed: bool) -> Iterator[None]:
    if not is_needed:
        yield
        return
    with _turn:
        _turn.wait_for(lambda: not _is_changing.is_set())
        _readers.append(token := object())
    try:
        yield
    finally:
        with _turn:
            _readers.remove(token)
            _turn.notify_all()


@contextmanager
def changing_project(project: QgsProject) -> Iterator[None]:
    """It waits for the workers, so it is not for a thread that has a window."""
    with _turn:
        _is_changing.set()
        _turn.wait_for(lambda: not _readers, _PATIENCE_SECONDS)
    try:
        yield
    finally:
        QgsExpressionContextUtils.projectScope(project)  # Else two workers would build it at once.
        with _turn:
            _is_changing.clear()
            _turn.notify_all()
