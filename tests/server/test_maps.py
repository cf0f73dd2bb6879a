"""WMS and WMTS, over real sockets."""

import logging
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from lxml import etree
from qgis.core import QgsPalLayerSettings, QgsVectorLayerSimpleLabeling
from qgis.PyQt.QtGui import QColor

from jhs180.plugin.publication.settings import Settings, save_settings
from jhs180.plugin.publication.snapshot import Snapshot
from jhs180.plugin.server.wmts import tiles
from support.images import decode, is_red, red_centre
from support.places import NORTHING_FIRST, SQUARE, point_in, window
from support.qgis_app import memory_layer, painted
from support.schemas import valid

TOWN = (25502500, 6904500, 25503500, 6905500)
TILE = "wmts/1.0.0/{}/default/{}/{}/{}/{}.png"


def mark(project, point=SQUARE, crs="EPSG:3879", name="mark"):
    layer = painted(memory_layer(name, f"Point?crs={crs}", ["POINT ({} {})".format(*point)]))
    return project.addMapLayer(layer)


def test_wms_capabilities_are_valid_and_each_box_is_in_its_official_order(demo_service):
    root = valid(demo_service.capabilities("WMS"), "entry/wms-1.3.0.xsd")
    boxes = {
        each.get("CRS"): each for each in root.iterfind("{*}Capability/{*}Layer/{*}BoundingBox")
    }
    for crs, northing_first in NORTHING_FIRST.items():
        first, second = point_in(crs, (25503000, 6905000))[:: -1 if northing_first else 1]
        assert float(boxes[crs].get("minx")) < first < float(boxes[crs].get("maxx"))
        assert float(boxes[crs].get("miny")) < second < float(boxes[crs].get("maxy"))


@pytest.mark.parametrize(
    "path", ["wmts?service=WMTS&request=GetCapabilities", "wmts/1.0.0/WMTSCapabilities.xml"]
)
def test_wmts_capabilities_are_valid_and_offer_the_default_grids(demo_service, path):
    root = valid(demo_service.get(path).content, "entry/wmts-1.0.0.xsd")
    corners = {
        each.findtext("{*}Identifier"): each.findtext(".//{*}TopLeftCorner")
        for each in root.iterfind("{*}Contents/{*}TileMatrixSet")
    }
    assert corners == {
        "ETRS-TM35FIN": "-548576 8388608",
        "ETRS-GK25": "8388608 24451424",
        "WGS84_Pseudo-Mercator": "-20037508.342789244 20037508.342789244",
    }


@pytest.mark.parametrize("crs", NORTHING_FIRST)
def test_a_point_lands_on_its_pixel(project, publish, crs):
    mark(project)
    assert red_centre(publish().map("mark", window(crs), crs)) == pytest.approx((50, 60), abs=0.6)


@pytest.mark.parametrize("size", [(400, 100), (100, 400), (4096, 7)])
def test_a_box_of_another_aspect_is_stretched(project, publish, size):
    square = (
        "POLYGON ((400000 7000500,400250 7000500,400250 7001000,400000 7001000,400000 7000500))"
    )
    project.addMapLayer(painted(memory_layer("area", "Polygon?crs=EPSG:3067", [square])))
    red = is_red(publish().map("area", (400000, 7000000, 401000, 7001000), size=size))
    assert red.shape == size[::-1]
    assert (red[0].sum(), red[:, 0].sum()) == pytest.approx((size[0] / 4, size[1] / 2), abs=1)


def test_the_first_layer_is_drawn_first_and_a_group_as_in_qgis(project, publish):
    project.setTitle("all")
    painted(mark(project, name="blue"), "blue")
    mark(project, name="red")
    service, box = publish(), window("EPSG:3067")
    top = project.layerTreeRoot().layerOrder()[0].name()
    assert red_centre(service.map("blue,red", box))
    assert not red_centre(service.map("red,blue", box))
    assert not red_centre(service.map("blue,red,blue", box))
    assert bool(red_centre(service.map("all", box))) == (top == "red")


def test_background_transparency_and_jpeg(demo_service):
    def corner(**more):
        return tuple(demo_service.map("buildings", (0, 6.5e6, 1000, 6.501e6), **more)[0, 0])

    assert corner() == (255, 255, 255)
    assert corner(BGCOLOR="0x1020Ff") == (16, 32, 255)
    assert corner(TRANSPARENT="true")[3] == 0
    assert corner(TRANSPARENT="TRUE", FORMAT="image/jpeg") == (255, 255, 255)


def test_a_box_sent_easting_first_is_blank_and_the_log_says_why(project, publish, caplog):
    mark(project)
    with caplog.at_level(logging.WARNING, "jhs180"):
        pixels = publish().map(
            "mark", TOWN, "EPSG:3879", BBOX=",".join(map(str, window("EPSG:3879")))
        )
    assert (pixels == 255).all()
    assert "axis order of EPSG:3879" in caplog.text


@pytest.mark.parametrize(
    ("change", "code"),
    [
        ({"LAYERS": "<nothing>"}, "LayerNotDefined"),
        ({"LAYERS": ""}, "MissingParameterValue"),
        ({"LAYERS": ",".join(["water"] * 101)}, "InvalidParameterValue"),
        ({"STYLES": "pink"}, "StyleNotDefined"),
        ({"CRS": "EPSG:1"}, "InvalidCRS"),
        ({"FORMAT": "image/bmp"}, "InvalidFormat"),
        ({"REQUEST": "Dance\x00"}, "OperationNotSupported"),
        *(({"WIDTH": each}, "InvalidParameterValue") for each in ("0", "4097", "1.5", "9" * 5000)),
        *(
            ({"BBOX": each}, "InvalidParameterValue")
            for each in (
                "1,2,3",
                "3,2,1,4",
                "1,1,1,1",
                "nan,0,1,1",
                "0,0,1e999,1",
                "0,0,1e-300,1e-300",
            )
        ),
        ({"BGCOLOR": "red"}, "InvalidParameterValue"),
    ],
)
def test_a_bad_get_map_gets_a_valid_report(demo_service, change, code):
    answer = demo_service.get_map("water", TOWN, "EPSG:3879", **change)
    assert answer.status_code == 400
    assert valid(answer.content, "entry/wms-1.3.0.xsd")[0].get("code") == code


@pytest.mark.parametrize(
    ("path", "code", "locator"),
    [
        (TILE.format("water", "ETRS-GK25", 1, 2, 0), "TileOutOfRange", "TileRow"),
        (TILE.format("water", "ETRS-GK25", 1, 0, -1), "TileOutOfRange", "TileCol"),
        (TILE.format("water", "ETRS-GK25", 16, 0, 0), "InvalidParameterValue", "TileMatrix"),
        (TILE.format("water", "ETRS-GK19", 0, 0, 0), "InvalidParameterValue", "TileMatrixSet"),
        (TILE.format("fire", "ETRS-GK25", 0, 0, 0), "InvalidParameterValue", "Layer"),
        ("wmts?request=GetTile&version=1.0.0", "MissingParameterValue", "Layer"),
        ("wmts?request=GetCapabilities&acceptversions=2.0.0", "VersionNegotiationFailed", None),
    ],
)
def test_a_bad_get_tile_gets_a_valid_report(demo_service, path, code, locator):
    answer = demo_service.get(path)
    exception = valid(answer.content, "entry/wmts-1.0.0.xsd")[0]
    assert (answer.status_code, exception.get("exceptionCode"), exception.get("locator")) == (
        400,
        code,
        locator,
    )


@pytest.mark.parametrize(
    ("code", "name", "west"),
    [
        (3067, "ETRS-TM35FIN", -548576),
        *((3854 + z, f"ETRS-GK{z}", z * 10**6 - 548576) for z in (19, 25, 31)),
    ],
)
def test_a_mark_on_a_tile_corner_is_quartered_within_a_pixel(project, publish, code, name, west):
    # This is a corner of tiles, and of metatiles, at levels 8 and 15.
    point = (west + 128 * 8192, 8388608 - 184 * 8192)
    mark(project, point, f"EPSG:{code}")
    save_settings(project, Settings(grids=(f"EPSG:{code}",)))
    service = publish()

    def tile(level, row, col):
        return decode(service.get(TILE.format("mark", name, level, row, col)).content)

    assert red_centre(tile(0, 0, 0)) == pytest.approx((128, 184), abs=0.6)
    for level in (8, 15):
        col, row = 128 << (level - 8), 184 << (level - 8)
        four = np.vstack(
            [np.hstack([tile(level, r, c) for c in (col - 1, col)]) for r in (row - 1, row)]
        )
        assert red_centre(four) == pytest.approx((256, 256), abs=0.6)


def test_a_label_at_a_metatiles_edge_is_whole_or_absent(project, publish):
    def red_pixels(service, name):
        row = (
            decode(service.get(TILE.format(name, "ETRS-TM35FIN", 8, 185, col)).content)
            for col in (127, 128)
        )
        return sum(is_red(each).sum() for each in row)

    for name, easting in (("inside", 504000), ("across", 499900)):
        layer = painted(
            mark(project, (easting, 8388608 - 185.5 * 8192), "EPSG:3067", name), "blue", 1
        )
        labels = QgsPalLayerSettings()
        labels.fieldName, labels.isExpression = "'Mannerheimintie'", True
        labels.placement = QgsPalLayerSettings.Placement.OverPoint
        look = labels.format()
        look.setColor(QColor("red"))
        labels.setFormat(look)
        layer.setLabeling(QgsVectorLayerSimpleLabeling(labels))
        layer.setLabelsEnabled(True)
    service = publish()
    whole = red_pixels(service, "inside")
    assert whole > 50
    assert red_pixels(service, "across") in (0, pytest.approx(whole, rel=0.15))


def test_tiles_are_drawn_once_revalidated_and_renewed_by_a_change(project, publish, monkeypatch):
    layer, views, render = mark(project), [], Snapshot.render
    monkeypatch.setattr(
        Snapshot, "render", lambda self, view: views.append(view) or render(self, view)
    )
    service = publish()
    paths = [TILE.format("mark", "ETRS-GK25", 2, row, col) for row in range(4) for col in range(4)]
    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(service.get, paths))
    path, shown = next((p, a) for p, a in zip(paths, answers) if red_centre(decode(a.content)))
    assert len(views) == 1
    assert service.get(path, {"If-None-Match": shown.headers["ETag"]}).status_code == 304

    monkeypatch.setattr(tiles, "MAX_AGE_SECONDS", 0)
    service.get(path)
    assert len(views) == 2
    monkeypatch.setattr(tiles, "MAX_AGE_SECONDS", 600)
    with service.following():
        painted(layer, "blue").triggerRepaint()
    assert not red_centre(
        decode(service.get(path, {"If-None-Match": shown.headers["ETag"]}).content)
    )


def test_a_layers_texts_stay_text(project, publish):
    mark(project, name='<b>"A" & B</b>')
    service = publish()
    for name in ("WMS", "WMTS", "WFS"):
        assert '<b>"A" & B</b>' in [
            each.text for each in etree.fromstring(service.capabilities(name)).iter("{*}Title")
        ]
    assert "<b>" not in service.get().text
