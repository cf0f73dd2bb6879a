"""Notices the changes in a project that a published service should follow."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from qgis.core import QgsMapLayer, QgsProject
from qgis.PyQt.QtCore import QObject, pyqtSignal, pyqtSlot

_LAYER_SIGNALS = (
    "repaintRequested",
    "styleChanged",
    "rendererChanged",
    "crsChanged",
    "dataSourceChanged",
    "subsetStringChanged",
    "updatedFields",
    "afterCommitChanges",
    "afterRollBack",
)
_PLAN_SIGNALS = ("nameChanged", "metadataChanged", "flagsChanged", "isValidChanged")


class ProjectWatch(QObject):
    """Deleting the watch undoes all its connections."""

    changed = pyqtSignal(list)  # The ids of the layers whose data or looks changed, if any.

    def __init__(self, project: QgsProject, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self._project = project
        self._watch(project.mapLayers().values())
        project.layersAdded.connect(self._layers_added)
        tree = project.layerTreeRoot()
        for signal in (
            project.dirtySet,
            project.layersRemoved,
            project.metadataChanged,
            project.crsChanged,
            project.readProject,
            tree.addedChildren,
            tree.removedChildren,
            tree.nameChanged,
            tree.layerOrderChanged,
        ):
            signal.connect(self._plan_changed)
        for signal in (
            project.customVariablesChanged,
            project.transformContextChanged,
            project.labelingEngineSettingsChanged,
        ):
            signal.connect(self._everything_changed)

    def _watch(self, layers: Iterable[QgsMapLayer]) -> None:
        def connect(layer: QgsMapLayer, names: Iterable[str], slot: Callable[[], None]) -> None:
            for name in names:
                if hasattr(layer, name):
                    getattr(layer, name).connect(slot)

        for layer in layers:
            connect(layer, _LAYER_SIGNALS, self._layer_changed)
            connect(layer, _PLAN_SIGNALS, self._plan_changed)

    def _layers_added(self, layers: list[QgsMapLayer]) -> None:
        self._watch(layers)
        self._plan_changed()

    @pyqtSlot()
    def _layer_changed(self) -> None:
        layer = self.sender()
        if isinstance(layer, QgsMapLayer):
            self.changed.emit([layer.id()])

    @pyqtSlot()
    def _plan_changed(self) -> None:
        self.changed.emit([])

    @pyqtSlot()
    def _everything_changed(self) -> None:
        self.changed.emit(list(self._project.mapLayers()))
