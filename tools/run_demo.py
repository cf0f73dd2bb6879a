"""Open QGIS with the demo published, in a profile of its own; with no display, serve it."""

from __future__ import annotations

import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

from package import ROOT, install, set_options

COMMAND = str(Path(sys.prefix, "bin", "jhs180"))
USUAL_PORT = 8180

# A profile that asks nothing and contacts nobody.
QUIET_OPTIONS = {
    "qgis/checkVersion": "false",
    "app/askToSaveMemoryLayers": "false",
    "core/NewsFeed/httpsfeedqgisorg/disabled": "true",
    "core/httpsfeedqgisorg/disabled": "true",
    "app/news-feed/items/httpsfeedqgisorg/disabled": "true",
    "app/plugin-manager/automatically-check-for-updates": "false",
    "plugin-manager/automatically-check-for-updates": "false",
    "app/plugin_installer/checkOnStart": "false",
}


def qgis_command(profiles: Path, *more: str) -> list[str]:
    """Return the command for the QGIS that belongs to this Python."""
    program = shutil.which("qgis", path=f"{sys.base_prefix}/bin") or shutil.which("qgis")
    if program is None:
        raise SystemExit("PyQGIS is here, but the QGIS desktop is not. Install the package qgis.")
    return [program, "--nologo", "--noversioncheck", "--profiles-path", str(profiles), *more]


def qgis_environment() -> dict[str, str]:
    environment = dict(os.environ)
    if Path(sys.base_prefix, "conda-meta").is_dir():  # QGIS finds its Python through these.
        environment["PATH"] = f"{sys.base_prefix}/bin{os.pathsep}{environment.get('PATH', '')}"
        environment["PYTHONHOME"] = sys.base_prefix
    return environment


def _free_port() -> int:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", USUAL_PORT))
        except OSError:
            return 0
    return USUAL_PORT


def main() -> None:
    project = ROOT / "build/demo/demo.qgs"
    if not project.exists():
        subprocess.run(
            [COMMAND, "demo", str(project.parent), "--overwrite"], stdout=sys.stderr, check=True
        )
    if not (
        os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY") or sys.platform == "darwin"
    ):
        os.execv(COMMAND, [COMMAND, "serve", str(project), "--port", str(_free_port())])
    profiles = Path(sys.prefix, "qgis-profiles")
    install(profiles / "profiles/default")
    set_options(profiles / "profiles/default", QUIET_OPTIONS)
    script = Path(__file__).with_name("start_publishing.py")
    command = qgis_command(profiles, "--project", str(project), "--code", str(script))
    os.execve(command[0], command, qgis_environment() | {"JHS180_DEMO_PORT": str(_free_port())})


if __name__ == "__main__":
    main()
