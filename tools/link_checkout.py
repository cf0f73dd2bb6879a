"""Make this checkout and PyQGIS importable in the running virtual environment.

`pip install -e` cannot do it, because the repository root is itself the package.
"""

from __future__ import annotations

import importlib.util
import sys
import sysconfig
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent

COMMAND = """#!/bin/sh
exec "$(dirname "$(readlink -f "$0")")/python" -I -m jhs180.plugin.cli "$@"
"""


def qgis_path_lines() -> list[str]:
    """Return the .pth lines that stand in for the activation of a conda environment."""
    prefix = Path(sys.base_prefix)
    bindings = prefix / "share/qgis/python"
    if not (prefix / "conda-meta").is_dir():
        found = importlib.util.find_spec("qgis")
        return [str(Path(found.origin).parent.parent)] if found and found.origin else []
    variables = {
        "QGIS_PREFIX_PATH": prefix,
        "PROJ_DATA": prefix / "share/proj",
        "GDAL_DATA": prefix / "share/gdal",
        "GDAL_DRIVER_PATH": prefix / "lib/gdalplugins",
    }
    settings = (f"os.environ[{name!r}] = {str(path)!r}" for name, path in variables.items())
    return [str(bindings), str(bindings / "plugins"), "import os; " + "; ".join(settings)]


def link(path: Path, target: Path) -> None:
    path.parent.mkdir(exist_ok=True)
    path.unlink(missing_ok=True)
    path.symlink_to(target, target_is_directory=True)


def main() -> None:
    venv = Path(sys.prefix)
    link(venv / "src/jhs180", ROOT)
    # Debian's pyproj, which the tests and MapProxy use too, looks for its database here.
    link(venv / "share/proj", Path(sys.base_prefix, "share/proj"))

    lines = [str(venv / "src"), *qgis_path_lines()]
    Path(sysconfig.get_path("purelib"), "jhs180.pth").write_text("\n".join(lines) + "\n")

    command = venv / "bin/jhs180"
    command.write_text(COMMAND)
    command.chmod(0o755)


if __name__ == "__main__":
    main()
