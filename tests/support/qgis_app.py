"""QGIS inside the test process."""

import time

from qgis.core import (
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsFillSymbol,
    QgsGeometry,
    QgsMapLayer,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsMarkerSymbol,
    QgsRectangle,
    QgsVectorFileWriter,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QCoreApplication, QEvent, QEventLoop, QSize, QTimer
from qgis.PyQt.QtGui import QImage
from qgis.PyQt.QtXml import QDomDocument

from .images import as_array
from .places import SQUARE


def start_application():
    QCoreApplication.setOrganizationName("jhs180-tests")
    application = QgsApplication([], True)
    application.initQgis()
    QgsApplication.authManager().setMasterPassword("for tests", True)
    return application


def spin(seconds):
    loop = QEventLoop()
    QTimer.singleShot(round(seconds * 1000), loop.quit)
    loop.exec()
    QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        spin(0.005)
    return result


def memory_layer(name, definition, *rows):
    """Each row is WKT, or None, and then the attributes."""
    layer = QgsVectorLayer(definition, name, "memory")
    features = []
    for wkt, *values in rows:
        feature = QgsFeature(layer.fields())
        feature.setAttributes(values)
        if wkt:
            feature.setGeometry(QgsGeometry.fromWkt(wkt))
        features.append(feature)
    assert layer.dataProvider().addFeatures(features)[0]
    layer.updateExtents()
    return layer


def saved(layer, path):
    """Return the layer as a GeoPackage's."""
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.layerName = layer.name()
    result = QgsVectorFileWriter.writeAsVectorFormatV3(
        layer, str(path), layer.transformContext(), options
    )
    assert not result[0], result
    return QgsVectorLayer(f"{path}|layername={layer.name()}", layer.name())


def painted(layer, colour="red", size=7):
    """Give a layer of points or areas one plain colour."""
    look = {"color": colour, "outline_style": "no", "size": str(size), "size_unit": "Pixel"}
    is_points = layer.renderer().symbol().type() == QgsMarkerSymbol().type()
    layer.renderer().setSymbol((QgsMarkerSymbol if is_points else QgsFillSymbol).createSimple(look))
    return layer


def mark(project, point=SQUARE, crs="EPSG:3879", name="mark"):
    layer = painted(memory_layer(name, f"Point?crs={crs}", ["POINT ({} {})".format(*point)]))
    return project.addMapLayer(layer)


def add_style(layer, name, change):
    """Add a named style that `change` makes, and leave the current one as it was."""
    styles = layer.styleManager()
    current = styles.currentStyle()
    styles.addStyleFromLayer(name)
    styles.setCurrentStyle(name)
    change()
    styles.setCurrentStyle(current)


def hide(layer, **flags):
    entries = "".join(
        f'<field name="{name}" configurationFlags="{flag}"/>' for name, flag in flags.items()
    )
    style = QDomDocument()
    style.setContent(
        f'<qgis version="3.22.0"><fieldConfiguration>{entries}</fieldConfiguration></qgis>'
    )
    assert layer.importNamedStyle(style, QgsMapLayer.StyleCategory.Fields)[0]


def pixels_of(image):
    image = image.convertToFormat(QImage.Format.Format_RGBA8888)
    return as_array(image.constBits().asstring(image.sizeInBytes()), image.height(), image.width())


def draw(layer, crs, box, size=200, dpi=96):
    return draw_layers([layer], crs, box, size, dpi)


def draw_layers(layers, crs, box, size, dpi):
    """Draw as QGIS's canvas would."""
    settings = QgsMapSettings()
    settings.setLayers(layers)
    settings.setDestinationCrs(QgsCoordinateReferenceSystem(crs))
    settings.setOutputSize(QSize(size, size))
    settings.setOutputDpi(dpi)
    settings.setExtent(QgsRectangle(*box))
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    until(lambda: not job.isActive())
    return pixels_of(job.renderedImage())
