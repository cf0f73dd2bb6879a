import json

import morecantile
import pytest
from hypothesis import given
from hypothesis import strategies as st
from osgeo import gdal

from jhs180.plugin.standard.box import Box
from jhs180.plugin.standard.grid_formats import EXAMPLE_TEMPLATE, GRID_FORMATS
from jhs180.plugin.standard.grids import GRID_OF_CRS, GRIDS, Tile
from support.schemas import valid

every_grid = pytest.mark.parametrize("grid", GRIDS, ids=lambda grid: grid.name)


def exported(grid, name):
    return GRID_FORMATS[name][0](grid, EXAMPLE_TEMPLATE)


def test_the_national_grids_have_the_standards_numbers():
    assert GRID_OF_CRS["EPSG:3067"].extent == (-548576, 6291456, 1548576, 8388608)
    for step, code in enumerate(range(3873, 3886)):
        grid = GRID_OF_CRS[f"EPSG:{code}"]
        west = 18_451_424 + step * 1_000_000
        assert grid.name == f"ETRS-GK{19 + step}"
        assert grid.extent == (west, 6_291_456, west + 2_097_152, 8_388_608)
        assert [grid.resolution(level) for level in grid.levels] == [8192 / 2**n for n in range(16)]
    assert len(GRIDS) == 15


@given(st.floats(-2e7, 2e7), st.floats(-2e7, 2e7), st.integers(0, 18))
def test_web_mercator_agrees_with_morecantile(easting, northing, level):
    grid = GRID_OF_CRS["EPSG:3857"]
    tile = grid.tile_at(easting, northing, level)
    theirs = morecantile.tms.get("WebMercatorQuad").xy_bounds(tile.col, tile.row, level)
    assert grid.tile_box(tile) == pytest.approx(tuple(theirs), abs=1e-3)
    assert Box(*theirs).grown(1e-3, 1e-3).holds(easting, northing)


def test_a_tile_owns_its_west_and_north_edges():
    grid = GRID_OF_CRS["EPSG:3067"]
    assert grid.tile_at(-548576, 8388608, 15) == (15, 0, 0)
    assert grid.tile_at(500000, 7340032, 1) == (1, 1, 1)
    assert grid.tile_at(1548576, 7e6, 0) is None
    assert grid.tile_at(5e5, 6291456, 0) is None


def test_a_box_on_tile_edges_takes_no_neighbours():
    grid = GRID_OF_CRS["EPSG:3067"]
    box = grid.tile_box(Tile(10, 400, 800), span=2)
    assert grid.cover(box, 10) == (range(400, 402), range(800, 802))
    assert grid.count(box, range(9, 13)) == 1 + 4 + 16 + 64
    assert grid.count(grid.extent, [15]) == 1_073_741_824
    assert grid.count(Box(2e6, 0, 3e6, 1), [3]) == 0


@every_grid
def test_morecantile_takes_the_ogc_export_and_agrees_on_tile_bounds(grid):
    theirs = morecantile.TileMatrixSet(**json.loads(exported(grid, "ogc")))
    for tile in (Tile(0, 0, 0), Tile(8, 120, 200), Tile(15, 16000, 26000)):
        bounds = theirs.xy_bounds(tile.col, tile.row, tile.level)
        assert tuple(bounds) == pytest.approx(grid.tile_box(tile), abs=1e-6)


@every_grid
def test_gdal_takes_its_export_and_agrees_on_tile_bounds(grid):
    dataset = gdal.Open(exported(grid, "gdal"))
    west, across, _, north, _, down = dataset.GetGeoTransform()
    corner = west + 16000 * 256 * across, north + 26000 * 256 * down
    box = grid.tile_box(Tile(grid.levels[-1], 16000, 26000))
    assert corner == pytest.approx((box.west, box.north), abs=1e-6)
    assert f"EPSG:{dataset.GetSpatialRef().GetAuthorityCode(None)}" == grid.crs


@every_grid
def test_gdal_builds_a_geopackage_on_the_ogc_export(grid, tmp_path):
    if gdal.VersionInfo() < "3090000":
        pytest.skip("GDAL reads TileMatrixSet 2.0 since 3.9")
    (tmp_path / "set.json").write_text(exported(grid, "ogc"))
    box = grid.tile_box(Tile(8, 120, 200))
    source = gdal.GetDriverByName("MEM").Create("", 256, 256, 3)
    source.SetGeoTransform((box.west, box.width / 256, 0, box.north, 0, -box.width / 256))
    source.SetProjection(grid.crs)
    source.GetRasterBand(1).Fill(200)
    options = [f"TILING_SCHEME={tmp_path / 'set.json'}"]
    gdal.GetDriverByName("GPKG").CreateCopy(
        str(tmp_path / "t.gpkg"), source, options=options
    ).FlushCache()
    package = gdal.OpenEx(str(tmp_path / "t.gpkg"))
    rows = package.ExecuteSQL("SELECT zoom_level, tile_column, tile_row FROM t")
    assert [(row[0], row[1], row[2]) for row in rows] == [(8, 120, 200)]


def test_the_wmts_export_is_valid_and_has_northing_first_in_a_gk_zone():
    root = valid(exported(GRID_OF_CRS["EPSG:3879"], "wmts"), "entry/wmts-1.0.0.xsd")
    assert root.findtext(".//{*}TopLeftCorner") == "8388608 24451424"


def test_the_openlayers_export_has_easting_first():
    text = exported(GRID_OF_CRS["EPSG:3879"], "openlayers")
    assert "origin: [24451424, 8388608]" in text
    assert "resolutions: [8192, 4096," in text
