"""Turns away what would only wait in an ever longer queue."""

from __future__ import annotations

import threading

from ..standard.ows import BusyError

# The host has more threads than these together, so a quick request always finds one.
MAX_DRAWINGS = 32
MAX_DOWNLOADS = 16
MAX_LOGINS = 16


class Gate:
    def __init__(self, capacity: int, work: str) -> None:
        self._places = threading.BoundedSemaphore(capacity)
        self._work = work

    def __enter__(self) -> None:
        if not self._places.acquire(blocking=False):
            raise BusyError(f"Too many {self._work} are under way. Try again in a moment.")

    def __exit__(self, *_: object) -> None:
        self._places.release()
