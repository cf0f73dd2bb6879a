"""GeoJSON geometries, written as text a batch at a time. Arcs must have been straightened."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from .coordinates import placed_runs
from .wkb import Geometries, Kind, Shape

_NAMES: dict[int, str] = {
    Kind.POINT: "Point",
    Kind.LINE_STRING: "LineString",
    Kind.POLYGON: "Polygon",
    Kind.TRIANGLE: "Polygon",
    Kind.MULTI_POINT: "MultiPoint",
    Kind.MULTI_LINE_STRING: "MultiLineString",
    Kind.MULTI_POLYGON: "MultiPolygon",
    Kind.POLYHEDRAL_SURFACE: "MultiPolygon",
    Kind.TIN: "MultiPolygon",
}


def write_geometries(geometries: Geometries, decimals: int, *, swap: bool = False) -> list[str]:
    """Return each geometry's JSON: `null` if it has none, or has no place in the CRS."""
    runs, placed = placed_runs(geometries, decimals, swap=swap, within=",", between=";")
    turns = _turns(geometries)
    written = []
    for outline, is_placed in zip(geometries.outlines, placed):
        if outline is None or not is_placed:
            written.append("null")
        else:
            own = slice(outline.first_run, outline.end_run)
            written.append(_geometry(outline.shape, zip(runs[own], turns[own])))
    return written


def _turns(geometries: Geometries) -> list[float]:
    """Return a number for each run, which is positive if it goes round anticlockwise."""
    starts = np.array(geometries.run_starts)
    if len(starts) < 2:
        return []
    flat: NDArray[np.float64] = np.nan_to_num(geometries.vertices[:, :2], posinf=0, neginf=0)
    # From its own first vertex, a run's last edge to the next run adds nothing.
    x, y = (flat - np.repeat(flat[starts[:-1]], np.diff(starts), axis=0)).T
    return np.add.reduceat(x * np.roll(y, -1) - y * np.roll(x, -1), starts[:-1]).tolist()


def _geometry(shape: Shape, runs: Iterator[tuple[str, float]]) -> str:
    kind, parts = shape
    if kind == Kind.COLLECTION:
        members = ",".join(_geometry(each, runs) for each in parts)
        return f'{{"type":"GeometryCollection","geometries":[{members}]}}'
    return f'{{"type":"{_NAMES[kind]}","coordinates":{_coordinates(shape, runs)}}}'


def _coordinates(shape: Shape, runs: Iterator[tuple[str, float]]) -> str:
    kind, parts = shape
    if kind == Kind.POINT:
        return f"[{next(runs)[0]}]"
    if kind == Kind.LINE_STRING:
        return _line(next(runs)[0])
    if _NAMES[kind] != "Polygon":
        return f"[{','.join(_coordinates(each, runs) for each in parts)}]"
    rings = []
    for index, (_, (run, turn)) in enumerate(zip(parts, runs)):
        is_backwards = turn > 0 if index else turn < 0  # RFC 7946: holes go clockwise.
        rings.append(_line(";".join(reversed(run.split(";"))) if is_backwards else run))
    return f"[{','.join(rings)}]"


def _line(run: str) -> str:
    return f"[[{run.replace(';', '],[')}]]"
