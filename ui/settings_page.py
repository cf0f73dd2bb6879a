"""One tab of the publishing settings."""

from __future__ import annotations

from qgis.core import QgsProject
from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtWidgets import QWidget

from ..plugin.publication.plan import PlannedLayer, make_plan
from ..plugin.publication.settings import Settings
from .forms import load_form


class Draft:
    """The settings as the dialog has them. Nothing reaches the project before it is saved."""

    def __init__(self, project: QgsProject, settings: Settings) -> None:
        self.project = project
        self.settings = settings

    @property
    def published(self) -> list[PlannedLayer]:
        return [each for each in make_plan(self.project, self.settings).layers if each.is_published]


class SettingsPage(QWidget):
    FORM: str

    changed = pyqtSignal()
    refused = pyqtSignal(str)

    def __init__(self, draft: Draft) -> None:
        super().__init__()
        load_form(self, self.FORM)
        self._draft = draft

    def show_draft(self) -> None:
        raise NotImplementedError

    def _keep(self, settings: Settings) -> None:
        self._draft.settings = settings
        self.changed.emit()
