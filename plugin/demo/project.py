"""Writes the demo: the town's data, and a QGIS project that shows it."""

from __future__ import annotations

import shutil
from pathlib import Path

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsProject,
    QgsRasterLayer,
    QgsReferencedRectangle,
    QgsVectorLayer,
)

from ..publication.qgis_versions import set_short_name
from ..publication.settings import save_settings
from ..standard.messages import UserError, language, tr
from ..standard.scratch import scratch_in
from . import files, styles, terrain
from .metadata import abstract, publishing_settings, titles
from .plans import DOCUMENTS, with_kuntagml, write_documents
from .town import lay_out

PROJECT, VECTORS, ELEVATION = "demo.qgs", "demo.gpkg", "elevation.tif"


def write_demo(folder: Path, buildings: int, *, overwrite: bool = False) -> Path:
    """Return the project file."""
    targets = [folder / name for name in (VECTORS, ELEVATION, PROJECT)]
    taken = next(filter(Path.exists, (*targets, folder / DOCUMENTS)), None)
    if taken and not overwrite:
        raise UserError(
            tr("{path} already exists. Choose another folder, or add --overwrite.", path=taken)
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with scratch_in(folder) as scratch:
            _write(scratch, buildings)
            shutil.copytree(scratch / DOCUMENTS, folder / DOCUMENTS, dirs_exist_ok=True)
            for target in targets:
                (scratch / target.name).replace(target)
    except OSError as error:
        raise UserError(tr("Cannot write {path}. Choose another folder.", path=folder)) from error
    return folder / PROJECT


def _write(folder: Path, buildings: int) -> None:
    town = lay_out(buildings)
    files.write_vectors(town, folder / VECTORS)
    files.write_elevation(town, folder / ELEVATION)

    project = QgsProject()
    project.setCrs(QgsCoordinateReferenceSystem(terrain.CRS))
    metadata = project.metadata()
    metadata.setTitle("Mallila")
    metadata.setAbstract(abstract(language()))
    metadata.setAuthor("")
    project.setMetadata(metadata)
    project.writeEntry("WMSContactOrganization", "/", "Mallila")
    project.writeEntry("WMSContactMail", "/", "paikkatieto@mallila.example")
    project.writeEntry("WMSFees", "/", "Maksuton")
    project.writeEntry("WMSAccessConstraints", "/", "Ei käyttörajoituksia")
    layer_ids = {}
    for name, title in titles(language()).items():  # The lowest first.
        if name == "elevation":
            layer = QgsRasterLayer(str(folder / ELEVATION), title)
        else:
            layer = QgsVectorLayer(f"{folder / VECTORS}|layername={name}", title)
        set_short_name(layer, name)
        getattr(styles, name)(layer)
        layer_ids[name] = layer.id()
        project.addMapLayer(layer, False)
        project.layerTreeRoot().insertLayer(0, layer).setExpanded(name == "buildings")
    save_settings(project, with_kuntagml(publishing_settings(layer_ids), layer_ids))
    index, areas = (project.mapLayer(layer_ids[each]) for each in ("plan_index", "plan_areas"))
    write_documents(folder / DOCUMENTS, index, areas)
    view = layer.extent().scaled(1.15)
    project.viewSettings().setDefaultViewExtent(QgsReferencedRectangle(view, project.crs()))
    written = project.write(str(folder / PROJECT))
    project.clear()  # Windows cannot move files that are open.
    if not written:
        raise OSError(project.error())
