"""The publisher: how late it makes the GUI, and its two encoders."""

import time

import requests
from measure import Result, faster, median_seconds, percentile
from osgeo import gdal
from qgis.PyQt.QtCore import QBuffer
from qgis.PyQt.QtGui import QImage

from jhs180.plugin.server.images import encode_png
from support.command import serving
from support.desktop import qgis_desktop
from support.load import steady_load

LOAD_SECONDS = 30


def gui(town, _folder):
    with qgis_desktop() as desktop:
        desktop.open_project(town)
        # The canvas's own drawing is not the publisher's doing.
        desktop.run("iface.mapCanvas().setRenderFlag(False)")
        desktop.until("not iface.mapCanvas().isDrawing()")
        time.sleep(2)
        desktop.run("lateness = Lateness()")
        time.sleep(5)
        idle = percentile(desktop.value("lateness.stop()"), 0.99)
        desktop.run("lateness = Lateness()")
        service = desktop.start_service()
        with steady_load(service.url, reach=4000) as outcomes:
            for _ in range(LOAD_SECONDS // 3):
                time.sleep(3)
                desktop.run("[each.triggerRepaint() for each in project.mapLayers().values()]")
            samples = desktop.value("lateness.stop()")
        assert {status for _, status in outcomes} == {200}, outcomes
        assert desktop.quit() == 0
    late = percentile(samples, 0.99)
    ours = f"{late:.0f} ms (worst {max(samples):.0f} ms)"
    yield Result(
        "GUI timer lateness under load, 99th percentile",
        ours,
        f"idle QGIS: {idle:.1f} ms",
        f"{late / idle:.0f} ×",
        "under 50 ms",
        late < 50,
    )


def encoders(town, folder):
    with serving(town) as service:
        pixels = service.map(
            "Mallila", (25502200, 6904400, 25503800, 6905600), "EPSG:3879", (800, 600)
        ).copy()
        url = service.wfs("GetFeature", TYPENAMES="buildings", COUNT=1).url.replace("&COUNT=1", "")

        def by_qt():
            QImage(pixels.tobytes(), 800, 600, QImage.Format.Format_RGB888).save(QBuffer(), "PNG")

        def by_gdal():
            gdal.VectorTranslate(
                str(folder / "out.gml"), str(town.with_suffix(".gpkg")), layers=["buildings"]
            )

        yield faster(
            "PNG of an 800 × 600 map",
            *median_seconds(lambda: encode_png(pixels), by_qt, rounds=15),
            "Qt",
            0,
        )
        times = median_seconds(lambda: requests.get(url, timeout=100), by_gdal)
        yield faster("100,000 buildings as GML, over HTTP", *times, "GDAL, to a file", 0)
