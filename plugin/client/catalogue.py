"""The built-in list of Finnish services."""

from __future__ import annotations

import csv
import io
from pathlib import Path
from typing import NamedTuple

from ..standard import xml_reader
from ..standard.messages import UserError, language, tr
from ..standard.ows import Service
from ..standard.package import ROOT
from .errors import unreadable_file

BUILT_IN = ROOT / "resources" / "services.csv"

_REQUIRED = ("service", "url")


class Entry(NamedTuple):
    provider: str
    title: str
    service: Service
    url: str
    access: str  # `key` or `login`; empty if the source mentions neither.


def read_catalogue(path: Path = BUILT_IN) -> list[Entry]:
    """Read the list, also as a spreadsheet saves it."""
    try:
        text = xml_reader.decode(path.read_bytes())
    except OSError as error:
        raise unreadable_file(path, error) from error
    for separator in ",;\t":
        rows = [
            [cell.strip() for cell in row]
            for row in csv.reader(io.StringIO(text, newline=None), delimiter=separator)
        ]
        for index, row in enumerate(rows):
            header = [cell.lower().replace(" ", "_") for cell in row]
            if set(_REQUIRED) <= set(header):
                numbered = enumerate(rows[index + 1 :], index + 2)
                return [_entry(dict(zip(header, row)), line) for line, row in numbered if any(row)]
    raise UserError(tr("{path} has no columns named service and url.", path=path))


def _entry(row: dict[str, str], line: int) -> Entry:
    service = Service.__members__.get(row.get("service", "").upper())
    if service is None or not row.get("url"):
        raise UserError(
            tr("Row {row} needs a url, and WMS, WMTS, WFS or WCS as its service.", row=line)
        )
    title = row.get(f"title_{language()}") or row.get("title_en", "")
    return Entry(row.get("provider", ""), title, service, row["url"], row.get("access", "").lower())
