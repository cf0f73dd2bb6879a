"""Coordinate systems that outlive the thread that asked for them.

QGIS caches each CRS for the whole process, but destroys its definition when the thread that made
it ends. The user's own layers would then get the empty shell, and transforming with it crashes.
So workers have theirs made by a thread that never ends, not even when the plugin is unloaded.
"""

from __future__ import annotations

import threading
from concurrent.futures import Future
from functools import cache, lru_cache
from queue import SimpleQueue

from qgis.core import QgsCoordinateReferenceSystem

_Order = tuple[str, "Future[QgsCoordinateReferenceSystem]"]
_starting = threading.Lock()


def lasting_crs(definition: str) -> QgsCoordinateReferenceSystem:
    if threading.current_thread() is threading.main_thread():
        return QgsCoordinateReferenceSystem(definition)
    return QgsCoordinateReferenceSystem(_ordered(definition))


@lru_cache(256)
def _ordered(definition: str) -> QgsCoordinateReferenceSystem:
    made: Future[QgsCoordinateReferenceSystem] = Future()
    with _starting:
        _orders().put((definition, made))
    return made.result()


@cache
def _orders() -> SimpleQueue[_Order]:
    def make_all() -> None:
        while True:
            definition, made = orders.get()
            made.set_result(QgsCoordinateReferenceSystem(definition))

    orders: SimpleQueue[_Order] = SimpleQueue()
    threading.Thread(target=make_all, name="crs-keeper", daemon=True).start()
    return orders
