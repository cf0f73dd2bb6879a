"""Tiles are drawn a block at a time, which is faster and leaves labels fewer edges to avoid."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

from ...standard.grids import TILE_PIXELS, Tile, TileGrid
from ..ports import MapView, Pixels

METATILE_SPAN = 4


def metatile_corner(tile: Tile) -> Tile:
    level, col, row = tile
    return Tile(level, col - col % METATILE_SPAN, row - row % METATILE_SPAN)


def metatile_view(
    layers: tuple[str, ...], grid: TileGrid, corner: Tile, background: tuple[int, int, int] | None
) -> MapView:
    span = min(METATILE_SPAN, grid.tiles_across(corner.level))
    size = span * TILE_PIXELS
    return MapView(
        layers, grid.crs, grid.tile_box(corner, span), size, size, background, tiled=True
    )


def cut_tiles(pixels: Pixels, corner: Tile) -> Iterator[tuple[Tile, Pixels]]:
    for across, down in product(range(len(pixels) // TILE_PIXELS), repeat=2):
        left, top = across * TILE_PIXELS, down * TILE_PIXELS
        tile = Tile(corner.level, corner.col + across, corner.row + down)
        yield tile, pixels[top : top + TILE_PIXELS, left : left + TILE_PIXELS]
