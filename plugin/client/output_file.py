"""Writing a file so that a failure leaves no half file, and harms no existing one."""

from __future__ import annotations

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..standard.messages import UserError, tr
from ..standard.scratch import scratch_in

_SQLITE = b"SQLite format 3\0"


def check_writable(path: Path) -> None:
    """Raise now what would otherwise come up after a long download."""
    with reporting_disk_errors(path):
        if path.is_dir() or not path.absolute().parent.is_dir():
            raise UserError(tr("Cannot write {path}. Choose another folder.", path=path))
        if any(Path(f"{path}{suffix}").exists() for suffix in ("-wal", "-journal")):
            raise UserError(_in_use(path))


def check_geopackage_target(path: Path) -> None:
    """A slip such as `convert *.gml` must not destroy the second file."""
    check_writable(path)
    if path.suffix.lower() != ".gpkg" and path.exists() and not _is_database(path):
        raise UserError(tr("{path} is not a GeoPackage. Choose another name.", path=path))


def check_geotiff_target(path: Path) -> None:
    check_writable(path)
    if path.suffix.lower() not in (".tif", ".tiff") and path.exists():
        raise UserError(tr("{path} is not a GeoTIFF. Choose another name.", path=path))


def _in_use(path: Path) -> str:
    return tr("{path} is open in a program. Close it there, or choose another name.", path=path)


@contextmanager
def reporting_disk_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise UserError(
            tr(
                "Cannot write {path} ({reason}). Check the folder and the free space.",
                path=path,
                reason=error.strerror or error,
            )
        ) from error


@contextmanager
def replacing(path: Path, *, keep_tables: bool = False) -> Iterator[Path]:
    """Yield where to write a draft; it takes the file's place if the block succeeds.

    With `keep_tables`, the draft starts as a copy of an existing GeoPackage.
    """
    check_writable(path)
    with reporting_disk_errors(path), scratch_in(path.parent) as folder:
        draft = folder / "draft.gpkg"
        if keep_tables and _is_database(path):
            shutil.copy(path, draft)
        yield draft
        check_writable(path)
        try:
            draft.replace(path)
        except PermissionError as error:  # Windows cannot replace an open file.
            raise UserError(_in_use(path)) from error


def _is_database(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(_SQLITE)) == _SQLITE
