"""QGIS without its window."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from qgis.core import QgsApplication, QgsProject
from qgis.PyQt.QtCore import QtMsgType, qInstallMessageHandler

from ..standard.messages import UserError, tr
from ..standard.package import logger


@cache
def start_qgis() -> QgsApplication:
    """Start QGIS in a process that is our own."""
    if sys.platform != "win32":  # There the offscreen platform has no fonts.
        os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    qInstallMessageHandler(_log_qt_message)
    application = QgsApplication([], False)
    application.initQgis()
    return application


def _log_qt_message(kind: QtMsgType, _context: object, text: str) -> None:
    # Qt's remarks on runtime folders and fonts would bury the messages that matter.
    (logger.error if kind == QtMsgType.QtFatalMsg else logger.debug)(text)


@contextmanager
def opened_project(path: Path) -> Iterator[QgsProject]:
    if not path.is_file():
        raise UserError(tr("There is no file {path}. Check the name.", path=path))
    start_qgis()
    project = QgsProject.instance()
    # QGIS takes any well-formed XML for an empty project, but only a real one has a version.
    if not project.read(str(path.absolute())) or project.lastSaveVersion().isNull():
        raise UserError(
            tr(
                "{path} is not a readable QGIS project ({reason}). "
                "Open it in QGIS and save it again, or use a backup.",
                path=path,
                reason=project.error() or path.suffix,
            )
        )
    try:
        yield project
    finally:
        project.clear()
