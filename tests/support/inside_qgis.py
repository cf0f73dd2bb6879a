"""Runs inside the QGIS desktop, and does there what the test process asks over a local socket."""

import json
import os
import sys
import threading
import time
import traceback

from qgis import utils
from qgis.core import QgsApplication, QgsProject
from qgis.PyQt.QtCore import QObject, Qt, QTimer
from qgis.PyQt.QtNetwork import QLocalSocket
from qgis.PyQt.QtWidgets import QApplication, QLabel

sys.path.insert(0, os.environ["JHS180_TESTS"])
from support import clicks

errors = []
sys.excepthook = lambda *error: errors.append("".join(traceback.format_exception(*error)))


class Lateness:
    """How late a Python timer on the GUI thread fires, in milliseconds."""

    def __init__(self, interval=10):
        self.samples, self._interval = [], interval
        self._timer = QTimer(singleShot=True, timerType=Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._fired)
        self._arm()

    def _arm(self):
        self._due = time.perf_counter() + self._interval / 1000
        self._timer.start(self._interval)

    def _fired(self):
        self.samples.append(max(time.perf_counter() - self._due, 0) * 1000)
        self._arm()

    def stop(self):
        self._timer.stop()
        return self.samples


def close_a_stuck_dialog():
    """Fail with the dialog's words, rather than wait for an answer that will never come."""
    dialog = QApplication.activeModalWidget()
    if dialog is not None and dialog.property("seen"):
        words = [label.text() for label in dialog.findChildren(QLabel)]
        print(dialog.windowTitle(), words, file=sys.__stderr__)
        errors.append(f"Nobody answered {dialog.windowTitle()!r}: {words}")
        dialog.reject()
    elif dialog is not None:
        dialog.setProperty("seen", True)


watchdog = QTimer(interval=10_000, timeout=close_a_stuck_dialog)
watchdog.start()


def plugin():
    return utils.plugins["jhs180"]


def layer(name):
    return QgsProject.instance().mapLayersByName(name)[0]


def our_threads():
    return [
        each.name for each in threading.enumerate() if each.name.startswith(("jhs180", "waitress"))
    ]


scope = {
    **globals(),
    **vars(clicks),
    "iface": utils.iface,
    "project": QgsProject.instance(),
    "QgsApplication": QgsApplication,
    "QObject": QObject,
}
link = QLocalSocket()


def serve():
    while link.canReadLine():
        mode, code = json.loads(bytes(link.readLine()))
        try:
            reply = {"value": eval(compile(code, "<test>", mode), scope)}
        except Exception:  # noqa: BLE001 (the test raises it)
            reply = {"error": traceback.format_exc()}
        link.write(json.dumps(reply, default=repr).encode() + b"\n")
        link.flush()


# Inside the socket's own signal, a nested event loop would never see the next line.
link.readyRead.connect(lambda: QTimer.singleShot(0, serve))
link.connectToServer(os.environ["JHS180_SOCKET"])
