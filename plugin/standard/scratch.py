"""Where a file is drafted before it takes its place."""

from __future__ import annotations

import shutil
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def scratch_in(parent: Path) -> Iterator[Path]:
    """Yield a new folder, and remove it afterwards.

    On Windows, what is moved out of one of `tempfile`'s folders stays closed to other users.
    """
    folder = parent.absolute() / f".jhs180-{uuid.uuid4().hex[:12]}"
    folder.mkdir(0o777 if sys.platform == "win32" else 0o700)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
