"""Calling GDAL whatever its process-wide error mode is; that mode is not ours to change."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from osgeo import gdal, osr

from .crs import library_id


class GdalError(Exception):
    pass


@contextmanager
def quietly() -> Iterator[None]:
    """Keep GDAL from printing, in this thread, and turn its own exceptions into ours."""
    gdal.PushErrorHandler("CPLQuietErrorHandler")
    try:
        # Since 3.7 a thread can choose for itself, and GDAL warns if nobody has.
        with gdal.ExceptionMgr() if hasattr(gdal, "ExceptionMgr") else nullcontext():
            yield
    except RuntimeError as error:
        raise GdalError(str(error)) from error
    finally:
        gdal.PopErrorHandler()


def made(result: Any) -> Any:
    """Check the result of a call that returns an object."""
    if result is None:
        raise GdalError(gdal.GetLastErrorMsg())
    return result


def done(status: int) -> None:
    """Check the result of a call that returns a status."""
    if status:
        raise GdalError(gdal.GetLastErrorMsg())


def attempt(function: Callable[..., Any], *arguments: object, **options: object) -> Any:
    """Return the call's result, or None if it fails."""
    try:
        with quietly():
            return function(*arguments, **options)
    except GdalError:
        return None


def spatial_reference(crs: str) -> Any:
    """Return the CRS with easting first, or None if GDAL does not know it."""
    reference = attempt(osr.SpatialReference)
    name = "EPSG:4326" if crs == "CRS:84" else library_id(crs)
    if attempt(reference.SetFromUserInput, name) != 0:
        return None
    reference.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    return reference


@contextmanager
def memory_file(data: bytes) -> Iterator[str]:
    name = f"/vsimem/jhs180-{uuid.uuid4().hex}"
    gdal.FileFromMemBuffer(name, data)
    try:
        yield name
    finally:
        gdal.Unlink(name)
