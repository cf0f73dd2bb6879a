"""Runs inside the QGIS of `make run`, once the project is open."""

import os

from qgis.utils import plugins

dock = plugins["jhs180"].publisher_dock
dock.show()
dock.raise_()
dock.port.setValue(int(os.environ["JHS180_DEMO_PORT"]))
dock.toggle_button.click()
