"""Writes our settings into a project file, and touches nothing else.

Saving it through QGIS without its window would drop the map view and other programs' entries.
"""

from __future__ import annotations

import shutil
import tempfile
import zipfile
from pathlib import Path

from qgis.PyQt.QtXml import QDomDocument, QDomElement

from ..standard.messages import UserError, tr
from .settings import ENTRY, Settings, settings_text


def write_settings(path: Path, settings: Settings) -> None:
    """The project must be a readable one."""
    path, text = path.resolve(), settings_text(settings)
    try:
        with tempfile.TemporaryDirectory(prefix=".jhs180-", dir=path.parent) as folder:
            draft = Path(folder, path.name)
            if zipfile.is_zipfile(path):
                _patch_archive(path, draft, text)
            else:
                draft.write_bytes(_patched(path.read_bytes(), text))
            shutil.copymode(path, draft)
            draft.replace(path)
    except OSError as error:
        raise UserError(tr("Cannot write {path}. Choose another folder.", path=path)) from error


def _patch_archive(path: Path, draft: Path, text: str) -> None:
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED) as new:
        for member in old.infolist():
            is_project = member.filename.lower().endswith(".qgs")
            content = old.read(member)
            new.writestr(member, _patched(content, text) if is_project else content)


def _patched(project: bytes, text: str) -> bytes:
    document = QDomDocument()
    document.setContent(project)
    node = document.documentElement()
    for name in ("properties", *ENTRY):
        node = _child(node, name)
    node.setAttribute("type", "QString")
    while node.hasChildNodes():
        node.removeChild(node.firstChild())
    node.appendChild(document.createTextNode(text))
    return bytes(document.toByteArray(2))


def _child(parent: QDomElement, name: str) -> QDomElement:
    node = parent.firstChildElement()
    while not node.isNull():
        # QGIS 4 has the key in an attribute.
        if name == node.tagName() or (node.tagName(), node.attribute("name")) == (
            "properties",
            name,
        ):
            return node
        node = node.nextSiblingElement()
    return parent.appendChild(parent.ownerDocument().createElement(name)).toElement()
