"""Downloading features."""

from __future__ import annotations

from pathlib import Path

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingOutputNumber,
    QgsProcessingParameterAuthConfig,
    QgsProcessingParameterCrs,
    QgsProcessingParameterExtent,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterString,
)

from ...client.address import parse_address
from ...client.discovery import Discovery
from ...client.features.download import download
from ...client.features.wfs import Query
from ...publication.plan import crs_id
from ...publication.projections import qgis_crs, to_box
from ...standard.filters import InBox
from ...standard.messages import UserError, tr
from ...standard.ows import Service
from ..credentials import with_secrets
from ..network import qgis_transport
from .base import Algorithm, Values


class DownloadFeatures(Algorithm):
    def name(self) -> str:
        return "downloadfeatures"

    def displayName(self) -> str:
        return tr("Download features from a WFS")

    def shortHelpString(self) -> str:
        return tr(
            "Saves a feature type to a GeoPackage: whole, or not at all. Give a login or a key as "
            "an authentication setting, since Processing keeps the address in its history."
        )

    def initAlgorithm(self, _configuration: object = None) -> None:
        for parameter in (
            QgsProcessingParameterString("URL", tr("Address")),
            QgsProcessingParameterString("LAYER", tr("Feature type")),
            QgsProcessingParameterExtent("EXTENT", tr("Area"), optional=True),
            QgsProcessingParameterCrs("CRS", tr("Coordinate system"), optional=True),
            QgsProcessingParameterAuthConfig("AUTH", tr("Login"), optional=True),
            QgsProcessingParameterFileDestination("OUTPUT", "GeoPackage", "GeoPackage (*.gpkg)"),
        ):
            self.addParameter(parameter)
        self.addOutput(QgsProcessingOutputNumber("FEATURES", tr("Features")))

    def work(
        self, parameters: Values, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> Values:
        url, name, authcfg = (
            self.parameterAsString(parameters, key, context) for key in ("URL", "LAYER", "AUTH")
        )
        address = parse_address(url)
        transport = qgis_transport(
            with_secrets(address, authcfg) if authcfg else address, feedback.isCanceled
        )
        connection = next(Discovery(transport).services([Service.WFS]))
        layer = connection.capabilities.find(name)
        if layer is None:
            raise UserError(tr("The service no longer has the layer “{name}”.", name=name))
        chosen = self.parameterAsCrs(parameters, "CRS", context)
        if chosen.isValid() and not crs_id(chosen):
            raise UserError(tr("Choose a coordinate system that has an EPSG code."))
        conditions: tuple[InBox, ...] = ()
        if parameters.get("EXTENT") and (native := crs_id(chosen) or next(iter(layer.crs), "")):
            area = self.parameterAsExtent(parameters, "EXTENT", context, qgis_crs(native))
            conditions = (InBox(to_box(area), native),)
        path = self.parameterAsFileOutput(parameters, "OUTPUT", context)
        written = download(
            connection,
            transport,
            Query(layer, crs_id(chosen), conditions),
            Path(path),
            lambda _count, share: feedback.setProgress(100 * (share or 0)),
        )
        for warning in written.warnings:
            feedback.pushWarning(warning)
        return {"OUTPUT": path, "FEATURES": written.features}
