"""A map as tiles in a GeoPackage, on a national grid."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

from ..standard.box import Box
from ..standard.grids import TILE_PIXELS, Tile, TileGrid
from .projections import qgis_crs

MOST_TILES = 2_000_000

_SCHEMA = """
PRAGMA application_id = 1196444487;  -- "GPKG"
PRAGMA user_version = 10200;
CREATE TABLE gpkg_spatial_ref_sys (
    srs_name TEXT NOT NULL, srs_id INTEGER NOT NULL PRIMARY KEY, organization TEXT NOT NULL,
    organization_coordsys_id INTEGER NOT NULL, definition TEXT NOT NULL, description TEXT);
CREATE TABLE gpkg_contents (
    table_name TEXT NOT NULL PRIMARY KEY, data_type TEXT NOT NULL, identifier TEXT UNIQUE,
    description TEXT DEFAULT '',
    last_change DATETIME NOT NULL DEFAULT (strftime('%Y-%m-%dT%H:%M:%fZ','now')),
    min_x DOUBLE, min_y DOUBLE, max_x DOUBLE, max_y DOUBLE,
    srs_id INTEGER REFERENCES gpkg_spatial_ref_sys (srs_id));
CREATE TABLE gpkg_tile_matrix_set (
    table_name TEXT NOT NULL PRIMARY KEY REFERENCES gpkg_contents (table_name),
    srs_id INTEGER NOT NULL REFERENCES gpkg_spatial_ref_sys (srs_id),
    min_x DOUBLE NOT NULL, min_y DOUBLE NOT NULL, max_x DOUBLE NOT NULL, max_y DOUBLE NOT NULL);
CREATE TABLE gpkg_tile_matrix (
    table_name TEXT NOT NULL REFERENCES gpkg_contents (table_name), zoom_level INTEGER NOT NULL,
    matrix_width INTEGER NOT NULL, matrix_height INTEGER NOT NULL,
    tile_width INTEGER NOT NULL, tile_height INTEGER NOT NULL,
    pixel_x_size DOUBLE NOT NULL, pixel_y_size DOUBLE NOT NULL,
    PRIMARY KEY (table_name, zoom_level));
CREATE TABLE map (
    id INTEGER PRIMARY KEY AUTOINCREMENT, zoom_level INTEGER NOT NULL, tile_column INTEGER NOT NULL,
    tile_row INTEGER NOT NULL, tile_data BLOB NOT NULL, UNIQUE (zoom_level, tile_column, tile_row));
INSERT INTO gpkg_spatial_ref_sys VALUES
    ('Undefined Cartesian', -1, 'NONE', -1, 'undefined', NULL),
    ('Undefined geographic', 0, 'NONE', 0, 'undefined', NULL);
"""


def write_tile_package(
    path: Path, grid: TileGrid, area: Box, levels: range, tiles: Iterable[tuple[Tile, bytes]]
) -> None:
    """Write a new file whose zoom levels, columns and rows are the grid's own."""
    with closing(sqlite3.connect(path)) as database, database:
        database.executescript(_SCHEMA)
        for crs in (qgis_crs("EPSG:4326"), qgis_crs(grid.crs)):
            code = crs.postgisSrid()
            database.execute(
                "INSERT INTO gpkg_spatial_ref_sys VALUES (?, ?, 'EPSG', ?, ?, NULL)",
                (crs.description(), code, code, crs.toWkt()),
            )
        database.execute(
            "INSERT INTO gpkg_contents (table_name, data_type, identifier, min_x, min_y, max_x, "
            "max_y, srs_id) VALUES ('map', 'tiles', 'map', ?, ?, ?, ?, ?)",
            (*area, code),
        )
        database.execute(
            "INSERT INTO gpkg_tile_matrix_set VALUES ('map', ?, ?, ?, ?, ?)", (code, *grid.extent)
        )
        for level in levels:
            across, pixel = grid.tiles_across(level), grid.resolution(level)
            database.execute(
                "INSERT INTO gpkg_tile_matrix VALUES ('map', ?, ?, ?, ?, ?, ?, ?)",
                (level, across, across, TILE_PIXELS, TILE_PIXELS, pixel, pixel),
            )
        database.executemany(
            "INSERT INTO map (zoom_level, tile_column, tile_row, tile_data) VALUES (?, ?, ?, ?)",
            ((*tile, data) for tile, data in tiles),
        )
