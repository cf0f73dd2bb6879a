"""Tiles, kept in memory while they are hot."""

from __future__ import annotations

import hashlib
import threading
import time
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import Future
from typing import NamedTuple

from ...standard.grids import Tile
from ..images import WHITE, encode
from ..ports import Publication
from .metatiles import cut_tiles, metatile_corner, metatile_view
from .parsing import GetTile

MEMORY_BYTES = 128 * 1024 * 1024
# Another program may change the data without QGIS telling us.
MAX_AGE_SECONDS = 60

_BOOKKEEPING_BYTES = 500  # For each tile, so that empty ones fill the memory too.


class TileImage(NamedTuple):
    data: bytes
    etag: str


class _Metatile(NamedTuple):
    images: dict[Tile, TileImage]
    size: int
    drawn_at: float


class HotTiles:
    """Concurrent requests for the tiles of one metatile draw it once."""

    def __init__(
        self, capacity: int = MEMORY_BYTES, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._capacity = capacity
        self._clock = clock
        self._lock = threading.Lock()
        self._kept: OrderedDict[tuple[int, GetTile], _Metatile] = OrderedDict()
        self._drawing: dict[tuple[int, GetTile], Future[_Metatile | None]] = {}
        self._size = 0

    def get(self, request: GetTile, publication: Publication) -> TileImage:
        key = (publication.revision, request._replace(tile=metatile_corner(request.tile)))
        while True:
            with self._lock:
                kept = self._kept.get(key)
                if kept and self._clock() - kept.drawn_at < MAX_AGE_SECONDS:
                    self._kept.move_to_end(key)
                    return kept.images[request.tile]
                drawing = self._drawing.get(key)
                if drawing is None:
                    self._drawing[key] = Future()
            # If the other request fails, this one tries for itself and gets its own error.
            metatile = drawing.result() if drawing else self._draw_and_share(key, publication)
            if metatile:
                return metatile.images[request.tile]

    def _draw_and_share(self, key: tuple[int, GetTile], publication: Publication) -> _Metatile:
        metatile, complete = None, False
        try:
            drawn_at = self._clock()
            images, complete = _draw(key[1], publication)
            size = sum(len(image.data) + _BOOKKEEPING_BYTES for image in images.values())
            metatile = _Metatile(images, size, drawn_at)
            return metatile
        finally:
            with self._lock:
                if metatile and complete:
                    self._keep(key, metatile)
                self._drawing.pop(key).set_result(metatile)

    def _keep(self, key: tuple[int, GetTile], metatile: _Metatile) -> None:
        if expired := self._kept.pop(key, None):
            self._size -= expired.size
        self._kept[key] = metatile
        self._size += metatile.size
        while self._size > self._capacity:
            self._size -= self._kept.popitem(last=False)[1].size


def _draw(request: GetTile, publication: Publication) -> tuple[dict[Tile, TileImage], bool]:
    layer, grid, corner, image_format = request
    view = metatile_view((layer,), grid, corner, None if image_format.has_alpha else WHITE)
    pixels, complete = publication.render(view)
    images = {}
    for tile, cut in cut_tiles(pixels, corner):
        data = encode(cut, image_format, publication)
        images[tile] = TileImage(data, f'"{hashlib.sha256(data).hexdigest()[:24]}"')
    return images, complete
