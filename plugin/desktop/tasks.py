"""Work off the GUI thread, as tasks that QGIS shows and the user can cancel."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from qgis.core import QgsApplication, QgsTask
from qgis.PyQt.QtCore import QCoreApplication, QEventLoop, QObject, pyqtSignal

from ..client.errors import CancelledError
from ..publication.lasting_crs import guard_thread
from ..standard.messages import UserError, tr
from ..standard.package import logger


class Task(QgsTask):
    """Ends in exactly one of `succeeded`, `failed` and `abandoned`, and then in `ended`."""

    partial = pyqtSignal(object)  # For the work to emit.
    succeeded = pyqtSignal(object)
    failed = pyqtSignal(object)  # A UserError.
    abandoned = pyqtSignal()
    ended = pyqtSignal()

    def __init__(
        self, description: str, work: Callable[[Task], Any], *, precious: bool = False
    ) -> None:
        """QGIS asks before it quits only if a task is `precious`."""
        flags = QgsTask.Flag.CanCancel
        super().__init__(
            description, flags if precious else flags | QgsTask.Flag.CancelWithoutPrompt
        )
        self._work = work
        self._result: Any = None
        self._error: UserError | None = None

    def report(self, share: float | None) -> None:
        """Show the progress, if it is known, and end the work if it has been cancelled."""
        if self.isCanceled():
            raise CancelledError
        if share is not None:
            self.setProgress(100 * share)

    def run(self) -> bool:
        guard_thread()
        try:
            self._result = self._work(self)
        except CancelledError:
            self.cancel()
        except UserError as error:
            self._error = error.with_traceback(None)
        except Exception:  # noqa: BLE001 (PyQt would abort QGIS)
            self._error = UserError(tr("An unexpected error stopped the work; see the log."))
            logger.exception(self._error)
        return True  # For a failure QGIS would add a vaguer message of its own.

    def finished(self, _result: bool) -> None:
        result, self._result = self._result, None
        if self.isCanceled():
            self.abandoned.emit()
        elif self._error:
            self.failed.emit(self._error)
        else:
            self.succeeded.emit(result)
        self.ended.emit()


class Tasks(QObject):
    """Holds the running tasks, which QGIS's manager does not keep alive for Python."""

    def __init__(self) -> None:
        super().__init__()
        self._running: list[Task] = []

    def start(self, task: Task) -> Task:
        self._running.append(task)
        task.ended.connect(self._forget)
        QgsApplication.taskManager().addTask(task)
        return task

    def cancel(self, task: Task | None) -> None:
        if task is not None and any(each is task for each in self._running):
            task.cancel()

    @property
    def are_idle(self) -> bool:
        return not self._running

    def shut_down(self) -> None:
        """Cancel everything, and return when it has ended."""
        for task in list(self._running):
            task.cancel()
        while self._running:
            QCoreApplication.processEvents(QEventLoop.ProcessEventsFlag.ExcludeUserInputEvents)
            time.sleep(0.005)

    def _forget(self) -> None:
        self._running = [each for each in self._running if each is not self.sender()]
