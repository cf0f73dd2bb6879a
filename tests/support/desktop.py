"""The real QGIS desktop, in a clean profile, with the plugin installed from its zip."""

import json
import shutil
import socket
import subprocess
import tempfile
import textwrap
import time
from contextlib import contextmanager, suppress
from pathlib import Path

from package import build_zip, set_options
from run_demo import QUIET_OPTIONS, qgis_command, qgis_environment

from .service import Service
from .shared import missing


class Desktop:
    def __init__(self, process, link):
        self.process = process
        self._link = link

    def _ask(self, mode, code):
        self._link.write(json.dumps([mode, code]) + "\n")
        self._link.flush()
        line = self._link.readline()
        assert line, f"QGIS ended with status {self.process.wait()} in: {code}"
        reply = json.loads(line)
        assert "error" not in reply, reply["error"]
        return reply["value"]

    def run(self, code):
        self._ask("exec", textwrap.dedent(code))

    def value(self, expression):
        return self._ask("eval", expression)

    def until(self, expression, seconds=40):
        deadline = time.monotonic() + seconds
        while not (result := self.value(expression)):
            assert time.monotonic() < deadline, (expression, self.value("errors"))
            time.sleep(0.02)
        return result

    def open_project(self, path):
        self.run(f"project.setDirty(False); assert iface.addProject({str(path)!r})")

    def start_service(self, port=0):
        self.run(f"""
            dock = plugin().publisher_dock
            dock.show(); dock.raise_()
            dock.port.setValue({port})
            click(dock.toggle_button)
            assert plugin().publisher.state.name != "STOPPED", dock.message.text()
        """)
        self.until("plugin().publisher.state.name == 'RUNNING'")
        return Service(self.value("plugin().publisher.url"))

    def stop_service(self):
        self.run("click(plugin().publisher_dock.toggle_button)")
        self.until("plugin().publisher.state.name == 'STOPPED'")

    def settle(self):
        self.until("plugin().services.tasks.are_idle")

    def quit(self):
        """Quit as the user does, and return the exit status."""
        errors = self.value("errors")
        assert not errors, errors[0]
        self.run("project.setDirty(False); QTimer.singleShot(0, iface.actionExit().trigger)")
        return self.process.wait(40)


@contextmanager
def virtual_screen():
    """Yield a display's name. QGIS 3.22's window crashes on Qt's offscreen platform."""
    command = [shutil.which("Xvfb") or missing("Xvfb"), "-displayfd", "1", "-nolisten", "tcp"]
    with subprocess.Popen(
        [*command, "-screen", "0", "1440x960x24"], stdout=subprocess.PIPE, text=True
    ) as server:
        try:
            yield f":{server.stdout.readline().strip()}"
        finally:
            server.terminate()


def _accept(listener, process):
    listener.settimeout(0.2)
    for _ in range(600):
        assert process.poll() is None, "QGIS ended before it was ready"
        with suppress(socket.timeout):
            return listener.accept()[0]
    raise TimeoutError("QGIS never became ready")


@contextmanager
def qgis_desktop(language="en", **options):
    with (
        tempfile.TemporaryDirectory() as name,
        virtual_screen() as display,
        socket.socket(socket.AF_UNIX) as listener,
    ):
        folder = Path(name)
        locale = {"locale/overrideFlag": "true", "locale/userLocale": language}
        options["app/projections/promptWhenMultipleTransformsExist"] = "false"
        set_options(folder / "profiles/default", QUIET_OPTIONS | locale | options)
        listener.bind(str(folder / "link"))
        listener.listen()
        environment = qgis_environment() | {
            "JHS180_SOCKET": str(folder / "link"),
            "JHS180_TESTS": str(Path(__file__).parents[1]),
            "QT_QPA_PLATFORM": "xcb",
            "DISPLAY": display,
        }
        environment.pop("QGIS_CUSTOM_CONFIG_PATH", None)
        command = qgis_command(folder, "--code", str(Path(__file__).with_name("inside_qgis.py")))
        with subprocess.Popen(command, env=environment, cwd=folder) as process:
            try:
                connection = _accept(listener, process)
                connection.settimeout(60)
                with connection, connection.makefile("rw") as link:
                    desktop = Desktop(process, link)
                    desktop.run(f"""
                        import pyplugin_installer
                        pyplugin_installer.instance().installFromZipFile({str(build_zip(folder))!r})
                        iface.mainWindow().resize(1400, 900)
                        iface.messageBar().clearWidgets()
                    """)
                    yield desktop
            finally:
                process.kill()
