"""check_qt6.py FOLDER: check the Qt names that the source uses against the PyQt6 in FOLDER.

QGIS 4 runs on Qt 6, where enums must be scoped and some classes and methods are gone.
"""

from __future__ import annotations

import ast
import importlib
import sys
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent

_REMOVED_METHODS = ("exec_", "byteCount", "setMargin", "toTime_t")
_MISSING = object()


def _resolve(node: ast.expr, names: dict[str, object]) -> object:
    """Return the PyQt6 object that a dotted name stands for, or None if it is not Qt's."""
    if isinstance(node, ast.Name):
        return names.get(node.id)
    if isinstance(node, ast.Attribute):
        owner = _resolve(node.value, names)
        return getattr(owner, node.attr, _MISSING) if isinstance(owner, type) else None
    return None


def faults(source: str) -> Iterator[tuple[int, str]]:
    nodes, names = list(ast.walk(ast.parse(source))), {}
    for node in nodes:
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("qgis.PyQt."):
            module = importlib.import_module(str(node.module).replace("qgis.PyQt", "PyQt6"))
            for alias in node.names:
                names[alias.name] = getattr(module, alias.name, _MISSING)
                if names[alias.name] is _MISSING:
                    yield node.lineno, alias.name
    for node in nodes:  # Short names for enums, such as `states = Qt.CheckState`.
        if isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Name):
            value = _resolve(node.value, names)
            if isinstance(value, type):
                names[node.targets[0].id] = value
    for node in nodes:
        if isinstance(node, ast.Attribute) and (
            node.attr in _REMOVED_METHODS or _resolve(node, names) is _MISSING
        ):
            yield node.lineno, ast.unparse(node)


def main() -> int:
    sys.path.insert(0, sys.argv[1])
    if not list(faults("from qgis.PyQt.QtCore import Qt\nQt.AlignLeft")):
        raise SystemExit("The check passed a name that Qt 6 lacks.")
    found = [
        f"{path.relative_to(ROOT)}:{line}: Qt 6 has no {name}"
        for folder in ("plugin", "ui")
        for path in sorted((ROOT / folder).rglob("*.py"))
        for line, name in faults(path.read_text(encoding="utf-8"))
    ]
    print("\n".join(found) or "Every Qt name exists in Qt 6.")
    return bool(found)


if __name__ == "__main__":
    sys.exit(main())
