"""The publisher's dock."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from qgis.core import QgsApplication, QgsProject
from qgis.gui import QgsMapCanvas
from qgis.PyQt.QtCore import Qt, QTimer
from qgis.PyQt.QtGui import QShowEvent
from qgis.PyQt.QtWidgets import QApplication, QDockWidget, QHeaderView, QLineEdit, QTreeWidgetItem

from ..plugin.client.address import parse_address
from ..plugin.desktop.exposure import exposure
from ..plugin.desktop.project_watch import ProjectWatch
from ..plugin.desktop.publisher import Publisher, State
from ..plugin.desktop.services import Services
from ..plugin.publication.plan import PlannedLayer, make_plan
from ..plugin.publication.settings import DEFAULT_PORT, Settings, load_settings, save_settings
from ..plugin.server.access import Access, parse_origin
from ..plugin.server.wmts.paths import CAPABILITIES_PATH
from ..plugin.standard.messages import UserError, tr
from ..plugin.standard.xml_writer import element
from .audit_dialog import AuditDialog
from .forms import ask, load_form, say
from .settings_dialog import SettingsDialog
from .tile_store_dialog import TileStoreDialog

_PATHS = {"wms": "wms", "wmts": f"wmts/{CAPABILITIES_PATH}", "wfs": "wfs", "wcs": "wcs"}
_EVERY_INTERFACE = "0.0.0.0"  # nosec B104: only after the user has agreed
_SETTLE_MS = 200


class PublisherDock(QDockWidget):
    def __init__(
        self, publisher: Publisher, project: QgsProject, canvas: QgsMapCanvas, services: Services
    ) -> None:
        super().__init__()
        load_form(self, "publisher")
        self._publisher = publisher
        self._project = project
        self._services = services
        self._listed: list[PlannedLayer] = []
        self._refusal = ""

        header = self.layers.header()
        header.setStretchLastSection(False)
        header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        header.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        for service in _PATHS:
            button = getattr(self, f"copy_{service}")
            button.setIcon(QgsApplication.getThemeIcon("mActionEditCopy.svg"))
            button.clicked.connect(partial(_copy, getattr(self, f"{service}_url")))
        self.toggle_button.clicked.connect(self._toggle)
        self.tile_store = TileStoreDialog(self, publisher, canvas, services.tasks)
        self.audit_button.clicked.connect(self._audit)
        self.tile_store_button.clicked.connect(self.tile_store.open_for_service)
        self.settings_button.clicked.connect(self._open_settings)
        self.layers.itemChanged.connect(self._layer_ticked)
        self.title.editingFinished.connect(self._title_edited)
        self.port.valueChanged.connect(self._port_changed)

        self._reload_timer = QTimer(self, singleShot=True, interval=_SETTLE_MS)
        self._reload_timer.timeout.connect(self._show_project)
        ProjectWatch(project, self).changed.connect(self._project_changed)
        project.cleared.connect(self._project_closed)
        publisher.state_changed.connect(self._show_state)
        publisher.refreshed.connect(self._show_state)
        publisher.progressed.connect(self._show_progress)
        self._show_state()

    def showEvent(self, event: QShowEvent) -> None:
        super().showEvent(event)
        self._show_project()

    def _project_changed(self) -> None:
        if self.isVisible() and not self._reload_timer.isActive():
            self._reload_timer.start()

    def _project_closed(self) -> None:
        self.network.setChecked(False)
        self.origins.clear()
        self._project_changed()

    def _open_settings(self) -> None:
        try:
            SettingsDialog(self, self._project, self._services.tasks).open()
        except UserError as error:
            self._refusal = str(error)
            self._show_state()

    def _audit(self) -> None:
        site = self._publisher.site
        if site is None or site.public is None:
            say(
                self.message, tr("No audience is public. Log in with the browser, and audit there.")
            )
            return
        paths = ["", *["kuntagml"] * bool(site.usual.kuntagml)]
        paths += ["atom"] * bool(site.usual.catalogue.is_inspire and site.usual.catalogue.data_sets)
        addresses = [parse_address(self._publisher.url + each) for each in paths]
        AuditDialog(self, self._services, addresses).show()

    def _toggle(self) -> None:
        self._refusal = ""
        if self._publisher.state is not State.STOPPED:
            self._publisher.stop()
            return
        try:
            origins = frozenset(map(parse_origin, self.origins.text().replace(",", " ").split()))
            access = Access(_EVERY_INTERFACE if self.network.isChecked() else Access.host, origins)
            exposed = exposure(self._project, access)
            later = tr("Layers that you add while it runs become visible too. Start the service?")
            if not exposed or ask(self, "\n\n".join((*exposed, later))):
                self._publisher.start(access)
        except UserError as error:
            self._refusal = str(error)
        self._show_state()

    def _show_progress(self, share: float) -> None:
        self.progress.setValue(round(100 * share))

    def _show_state(self) -> None:
        publisher = self._publisher
        state, is_open = publisher.state, self.network.isChecked()
        texts = {
            State.STOPPED: tr("Stopped"),
            State.STARTING: tr("Starting…"),
            State.RUNNING: tr("Running, open to the network")
            if is_open
            else tr("Running on this computer"),
            State.STOPPING: tr("Stopping…"),
        }
        is_stopped = state is State.STOPPED
        self.status.setText(texts[state])
        self.toggle_button.setText(tr("Start") if is_stopped else tr("Stop"))
        self.toggle_button.setIcon(
            QgsApplication.getThemeIcon("mActionStart.svg" if is_stopped else "mActionStop.svg")
        )
        self.toggle_button.setEnabled(state is not State.STOPPING)
        self.progress.setVisible(state is State.STARTING)
        self.addresses.setVisible(state is State.RUNNING)
        self.port.setEnabled(is_stopped)
        self.access.setEnabled(is_stopped)
        for service, path in _PATHS.items():
            field = getattr(self, f"{service}_url")
            field.setText(publisher.url + path)
            field.setCursorPosition(0)
        say(self.message, self._refusal or publisher.failure, *publisher.problems[:5])

    def _show_project(self) -> None:
        try:
            settings = load_settings(self._project)
        except UserError as error:
            self._refusal = str(error)
            self._show_state()
            return
        plan = make_plan(self._project, replace(settings, title=None))
        self.title.setPlaceholderText(plan.root.description.texts[plan.languages[0]].title)
        if not self.title.isModified():
            self.title.setText(settings.title or "")
        self.port.blockSignals(True)
        self.port.setValue(DEFAULT_PORT if settings.port is None else settings.port)
        self.port.blockSignals(False)
        if plan.layers != self._listed:
            self._listed = plan.layers
            scrolled = self.layers.verticalScrollBar().value()
            self.layers.clear()
            self.layers.addTopLevelItems([_row(layer) for layer in self._listed])
            self.layers.verticalScrollBar().setValue(scrolled)

    def _layer_ticked(self, item: QTreeWidgetItem, column: int) -> None:
        layer = self._listed[self.layers.indexOfTopLevelItem(item)]
        ticked = item.checkState(column) == Qt.CheckState.Checked
        self._edit(
            lambda settings: settings.with_layer(layer.id, **{_columns(layer)[column]: ticked})
        )

    def _title_edited(self) -> None:
        if self.title.isModified():
            self.title.setModified(False)
            self._edit(lambda settings: replace(settings, title=self.title.text().strip() or None))

    def _port_changed(self, port: int) -> None:
        self._edit(lambda settings: replace(settings, port=port))

    def _edit(self, change: Callable[[Settings], Settings]) -> None:
        try:
            save_settings(self._project, change(load_settings(self._project)))
        except UserError as error:
            self._refusal = str(error)
            self._show_state()


def _copy(field: QLineEdit) -> None:
    QApplication.clipboard().setText(field.text())


def _columns(layer: PlannedLayer) -> dict[int, str]:
    return {1: "maps", 2: "coverage" if layer.can_coverage else "features", 3: "info"}


def _row(layer: PlannedLayer) -> QTreeWidgetItem:
    item = QTreeWidgetItem([layer.label])
    item.setToolTip(0, element("p", layer.problem or layer.name))
    if layer.problem:
        item.setIcon(0, QgsApplication.getThemeIcon("mIconWarning.svg"))
    for column, key in _columns(layer).items():
        if getattr(layer, f"can_{key}"):
            states = Qt.CheckState
            item.setCheckState(column, states.Checked if getattr(layer, key) else states.Unchecked)
    return item
