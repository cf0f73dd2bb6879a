"""The files of the file service. Nothing outside the folder is ever named or opened."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from pathlib import Path

MEDIA_TYPES = {
    ".pdf": "application/pdf",
    ".tif": "image/tiff",
    ".tiff": "image/tiff",
    ".tfw": "application/octet-stream",
    ".zip": "application/zip",
}

# Also what Windows would take for a drive, a stream, a device or another spelling of a name.
_REFUSED_STEP = re.compile(
    r"^$|^\.|[\x00-\x1f:\\<>|?*\"\ud800-\udfff]|[. ]$|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)",
    re.IGNORECASE,
)


def file_in(folder: Path, name: str) -> Path | None:
    steps = name.split("/")
    if any(map(_REFUSED_STEP.search, steps)) or Path(name).suffix.lower() not in MEDIA_TYPES:
        return None
    try:
        root = folder.resolve(strict=True)
        path = root.joinpath(*steps)
        # No link is followed, not even within the folder: its target may be somebody else's.
        return path if path.resolve(strict=True) == path and path.is_file() else None
    except (OSError, RuntimeError):
        return None


def names_in(folder: Path) -> Iterator[str]:
    for parent, folders, files in os.walk(folder):
        folders[:] = sorted(each for each in folders if not _REFUSED_STEP.search(each))
        for each in sorted(files):
            name = Path(parent, each).relative_to(folder).as_posix()
            if file_in(folder, name):
                yield name
