import pytest
from osgeo import gdal
from qgis.core import (
    QgsApplication,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProcessingFeedback,
)

from jhs180.plugin.desktop.algorithms.provider import Provider
from support.geopackages import read_table
from support.images import raster_pixels, red_centre
from support.places import SQUARE, window
from support.qgis_app import memory_layer, painted, until

AREA = "-548576,-546000,8388000,8388608 [EPSG:3067]"


@pytest.fixture
def run(project):
    """Run an algorithm in the background, as the toolbox does."""
    provider, registry = Provider(), QgsApplication.processingRegistry()
    registry.addProvider(provider)

    def run_algorithm(name, **parameters):
        context, feedback, ended = QgsProcessingContext(), QgsProcessingFeedback(), []
        context.setProject(project)
        task = QgsProcessingAlgRunnerTask(provider.algorithm(name), parameters, context, feedback)
        task.executed.connect(
            lambda succeeded, results: ended.append(results if succeeded else feedback.textLog())
        )
        QgsApplication.taskManager().addTask(task)
        return until(lambda: ended)[0]

    yield run_algorithm
    registry.removeProvider(provider)


def test_tile_index_and_estimate(run, tmp_path):
    run(
        "tileindex",
        GRID=0,
        EXTENT=AREA,
        MIN_LEVEL=9,
        MAX_LEVEL=10,
        OUTPUT=str(tmp_path / "index.gpkg"),
    )
    rows = read_table(tmp_path / "index.gpkg", "index")
    assert [(row["level"], row["col"], row["row"]) for row in rows] == [
        (9, 0, 0),
        (10, 0, 0),
        (10, 1, 0),
    ]
    assert rows[2]["geometry"].GetEnvelope() == (-546528, -544480, 8386560, 8388608)
    assert run("tileestimate", GRID=0, EXTENT=AREA, MIN_LEVEL=9, MAX_LEVEL=10, TILE_BYTES=7) == {
        "TILES": 3,
        "BYTES": 21,
    }
    assert "0 to 15" in run("tileestimate", GRID=0, EXTENT=AREA, MIN_LEVEL=9, MAX_LEVEL=17)


def test_the_offline_map_shows_the_visible_layers_in_place(run, project, tmp_path):
    for name, shift in (("shown", 0), ("hidden", 100)):
        layer = project.addMapLayer(
            painted(
                memory_layer(
                    name, "Point?crs=EPSG:3879", [f"POINT ({SQUARE[0] + shift} {SQUARE[1]})"]
                )
            )
        )
    project.layerTreeRoot().findLayer(layer).setItemVisibilityChecked(False)
    west, south, east, north = window("EPSG:3067")
    area = f"{west},{east},{south},{north} [EPSG:3067]"
    result = run(
        "offlinemap",
        GRID=0,
        EXTENT=area,
        MIN_LEVEL=11,
        MAX_LEVEL=12,
        OUTPUT=str(tmp_path / "map.gpkg"),
    )
    assert red_centre(raster_pixels(gdal.Open(result["OUTPUT"]))) == pytest.approx(
        (50, 60), abs=1.5
    )


def test_download(run, peers, tmp_path):
    west, south, east, north = window("EPSG:3067")
    area = f"{west},{east},{south},{north} [EPSG:3067]"
    result = run(
        "downloadfeatures",
        URL=peers.mapserver,
        LAYER="mark",
        EXTENT=area,
        OUTPUT=str(tmp_path / "a.gpkg"),
    )
    assert (
        result["FEATURES"],
        read_table(tmp_path / "a.gpkg", "mark")[0]["geometry"].GetPoint_2D(),
    ) == (1, SQUARE)
    assert "&lt;b" in run(
        "downloadfeatures", URL=peers.mapserver, LAYER="<b>", OUTPUT=str(tmp_path / "b.gpkg")
    )
