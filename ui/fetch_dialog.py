"""What the dialogs that download from a service share."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingUtils, QgsProject
from qgis.gui import QgsMapCanvas
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QDialog, QFileDialog, QWidget

from ..plugin.client.connection import Connection
from ..plugin.client.transport import Transport
from ..plugin.desktop.services import Services
from ..plugin.desktop.tasks import Task
from ..plugin.standard.messages import tr
from .forms import Busy, fill, load_form, say
from .polygon_tool import PolygonTool


class FetchDialog(QDialog):
    FORM: str
    FILE_KIND: str
    SUFFIXES: tuple[str, ...]  # The usual one first.

    def __init__(
        self,
        parent: QWidget,
        services: Services,
        connection: Connection,
        canvas: QgsMapCanvas,
        project: QgsProject,
    ) -> None:
        super().__init__(parent)
        load_form(self, self.FORM)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self._services = services
        self._connection = connection
        self._canvas = canvas
        self._project = project
        self._busy = Busy(self, services.tasks)
        self._tool = PolygonTool(canvas)
        self._is_idle = True
        areas = {"all": tr("Everything"), "view": tr("The map view"), "drawn": tr("A drawn area")}
        fill(self.area, ((text, key) for key, text in areas.items()))
        self.draw_button.clicked.connect(self._draw)
        self.browse_button.clicked.connect(self._choose_file)
        self.close_button.clicked.connect(self.reject)
        self.finished.connect(self._leave)

    def _leave(self) -> None:
        self.finished.disconnect(self._leave)
        self._busy.cancel()
        self._tool.leave_canvas()
        self._tool.deleteLater()

    def _run(
        self, description: str, work: Callable[[Transport, Task], Any], then: Callable[[Any], None]
    ) -> None:
        services, address = self._services, self._connection.address
        task = Task(
            description,
            lambda task: work(services.transport(address, task.isCanceled), task),
            precious=True,
        )
        task.succeeded.connect(then)
        task.partial.connect(self._show_partial)
        task.failed.connect(self._tell)
        task.ended.connect(self._set_idle)
        self._set_idle(False)
        self._tell("")
        self._busy.watch(services.tasks.start(task))

    def _set_idle(self, is_idle: bool = True) -> None:
        self._is_idle = is_idle
        self._enable()

    def _enable(self) -> None:
        self.download_button.setEnabled(self._is_idle)

    def _show_partial(self, value: Any) -> None:
        self._tell(value)

    def _tell(self, message: object) -> None:
        say(self.message, str(message))

    def _draw(self) -> None:
        self._tell(tr("Click the corners on the map, and end with the right button."))
        self._tool.begin()

    def _choose_file(self) -> None:
        kinds = f"{self.FILE_KIND} (*{self.SUFFIXES[0]})"
        if name := QFileDialog.getSaveFileName(self, tr("Choose a file"), "", kinds)[0]:
            self.output.setText(name)

    def _output_path(self) -> Path:
        typed, suffix = self.output.text().strip().strip('"'), self.SUFFIXES[0]
        path = Path(typed or QgsProcessingUtils.generateTempFilename(f"{self.FORM}{suffix}"))
        return path if path.suffix.lower() in self.SUFFIXES else path.with_name(path.name + suffix)
