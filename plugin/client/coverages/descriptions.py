"""What DescribeCoverage says, as real servers write it."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import permutations, product
from typing import NamedTuple
from urllib.parse import parse_qsl

from ...standard.axis import is_swapped
from ...standard.box import Box
from ...standard.cells import Band, CellGrid
from ...standard.crs import parse_crs
from ...standard.iso8601 import parse_moment
from ...standard.messages import tr
from ...standard.ows import Service
from ...standard.xml_reader import Element, child, text
from ..capabilities.nodes import corner_box, number
from ..errors import ServiceError
from ..evidence import Verdict, judge

_TIME_LABELS = ("time", "t", "ansi", "unix", "date")
# Where both labels are among these, the names say more than their order.
_EASTINGS, _NORTHINGS = ("e", "long", "lon"), ("n", "lat")
_NO_UNIT = ("unknown", "W.m-2.Sr-1")  # The second is what servers write when they have none.
_MOST_STEPS = 100_000


class Coverage(NamedTuple):
    name: str
    crs: str
    grid: CellGrid
    labels: tuple[str, str]  # For SUBSET, easting first.
    grid_labels: tuple[str, str]  # For SCALESIZE: across, and down.
    bands: tuple[Band, ...]
    time_label: str = ""
    times: tuple[int, ...] = ()  # Only the ends, if the server lists no more.
    other_axes: Mapping[str, tuple[str, ...]] = {}  # Height, mostly, with its known values.


def horizontal_crs(crs: str) -> str:
    """Return the first part of a compound CRS, which is the horizontal one."""
    if "compound" not in crs:
        return crs
    return next((value for _, value in parse_qsl(crs.partition("?")[2])), crs)


def read_coverage(node: Element, geographic: Box | None = None) -> Coverage:
    """`geographic` is the capabilities' box, which may show that the envelope is swapped."""
    name, envelope = text(node, "CoverageId"), node.find("{*}boundedBy/*")
    grids = [each for each in node.iterfind("{*}domainSet//*") if child(each, "limits") is not None]
    crs = None if envelope is None else parse_crs(horizontal_crs(envelope.get("srsName", "")))
    box = None if envelope is None else corner_box(envelope)
    labels = [] if envelope is None else envelope.get("axisLabels", "").split()
    if envelope is None or not (crs and box and box.is_valid and grids and len(labels) > 1):
        raise _unusable(name)
    swap = is_swapped(Service.WCS, "2.0.1", crs)
    swap ^= judge(box.swapped(swap), crs.id, geographic) is Verdict.SWAPPED
    cells, grid_labels = _cells(name, grids[0], box.swapped(swap), swap)
    east, north = labels[1::-1] if swap else labels[:2]
    if east.lower() in _NORTHINGS and north.lower() in _EASTINGS:
        east, north = north, east
    if set(grid_labels) == {east, north}:
        grid_labels = east, north
    time_label = next((each for each in labels[2:] if each.lower() in _TIME_LABELS), "")
    values = {label: _values(node, envelope, grids, i) for i, label in enumerate(labels) if i > 1}
    times = _times(node, envelope, values.pop(time_label, ()))
    return Coverage(
        name,
        crs.id,
        cells,
        (east, north),
        grid_labels,
        tuple(map(_band, node.iterfind("{*}rangeType//{*}field"))),
        time_label or "time" * bool(times),
        times,
        values,
    )


def _unusable(name: str) -> ServiceError:
    return ServiceError(
        tr("“{layer}” is not a regular grid in a known coordinate system.", layer=name)
    )


def _numbers(words: str | None) -> list[float]:
    return [number(each) or 0.0 for each in (words or "").split()]


def _counts(grid: Element) -> list[int]:
    low, high = (_numbers(grid.findtext(f".//{{*}}{end}")) for end in ("low", "high"))
    return [int(last - first) + 1 for first, last in zip(low, high)]


def _cells(name: str, grid: Element, box: Box, swap: bool) -> tuple[CellGrid, tuple[str, str]]:
    """Servers order the grid's axes every way, and some bound the middles of the outer cells."""
    vectors = [[*_numbers(each.text), 0, 0] for each in grid.iterfind(".//{*}offsetVector")]
    counts, labels = _counts(grid)[:2], [*text(grid, "axisLabels").split(), "i", "j"][:2]
    steps = [max((abs(each[axis]) for each in vectors), default=0) for axis in (0, 1)]
    if len(counts) < 2 or min(counts) < 1 or not all(steps):
        raise _unusable(name)
    # The first vector tells which way the first axis runs, where the counts cannot.
    is_across_first = bool(vectors[0][swap])

    def misfit(reading: tuple[Sequence[int], Sequence[float], int]) -> float:
        order, (width, height), short = reading
        cols, rows = (counts[each] - short for each in order)
        return round(abs(box.width / width - cols) + abs(box.height / height - rows), 2)

    orders = [(0, 1), (1, 0)][:: 1 if is_across_first else -1]
    readings = product(orders, permutations(steps[:: -1 if swap else 1]), (0, 1))
    (across, down), (width, height), short = min(readings, key=misfit)
    edges = box.grown(short * width / 2, short * height / 2)
    if not (edges.width and edges.height):
        raise _unusable(name)
    return CellGrid(edges, counts[across], counts[down]), (labels[across], labels[down])


def _values(node: Element, envelope: Element, grids: list[Element], axis: int) -> tuple[str, ...]:
    def word(position: str | None) -> list[str]:
        return (position or "").split()[axis : axis + 1]

    def on_grids() -> Iterator[str]:
        for grid in grids:
            origin, counts = _numbers(grid.findtext(".//{*}pos")), _counts(grid)
            steps = (_numbers(each.text)[axis:] for each in grid.iterfind("{*}offsetVector"))
            step = next((each[0] for each in steps if each and each[0]), 0)
            if len(origin) > axis < len(counts) and (step or counts[axis] == 1):
                count = min(counts[axis], _MOST_STEPS)
                yield from (f"{origin[axis] + index * step:.15g}" for index in range(count))

    ends = [each for end in ("lowerCorner", "upperCorner") for each in word(text(envelope, end))]
    listed = [(each.text or "").strip() for each in node.iterfind(".//{*}SingleValue")]
    is_dated = any('"' in each for each in ends)
    return tuple(dict.fromkeys(ends if is_dated else [*on_grids()] or (ends and listed) or ends))


def _times(node: Element, envelope: Element, on_axis: Sequence[str]) -> tuple[int, ...]:
    listed = [each.text or "" for each in node.iterfind(".//{*}timePosition")]
    for each in node.iterfind(".//{*}coefficients"):
        listed += re.findall(r'"([^"]+)"', each.text or "")
    ends = [text(envelope, each) for each in ("beginPosition", "endPosition")]
    times = {parse_moment(each.strip('"')) for each in listed or [*ends, *on_axis] if "-" in each}
    known = sorted(each for each in times if each is not None)
    seconds = [round(1000 * value) for each in on_axis if (value := number(each)) is not None]
    return tuple(seconds if seconds and {*known} <= {*seconds} and not listed else known)


def _band(field: Element) -> Band:
    unit = next((each.get("code", "") for each in field.iterfind(".//{*}uom")), "")
    return Band(
        field.get("name", ""),
        (field.findtext(".//{*}description") or "").strip(),
        "" if unit in _NO_UNIT else unit,
        number(field.findtext(".//{*}nilValue")),
    )
