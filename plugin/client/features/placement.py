"""Which CRS features are in, and in which order their coordinates were written."""

from __future__ import annotations

from typing import NamedTuple

from ...standard.axis import is_swapped
from ...standard.box import Box
from ...standard.crs import CrsName, Spelling, parse_crs, spell_crs
from ...standard.messages import tr
from ...standard.ows import Service
from ..evidence import Verdict, judge


class Expectation(NamedTuple):
    """What is known before the features are seen. The defaults suit a file."""

    version: str = "2.0.0"
    crs: CrsName | None = None  # For geometries that name none.
    wgs84_box: Box | None = None
    verdict: Verdict | None = None  # If a sample has settled it.


class Placement(NamedTuple):
    crs: CrsName | None
    northing_first: bool
    verdict: Verdict  # On the order that the protocol prescribes.
    version: str = ""

    @property
    def is_fault(self) -> bool:
        """`EPSG:n` may mean either order, so there the official one is no fault of the server's."""
        if self.verdict is not Verdict.SWAPPED or self.crs is None:
            return False
        return self.crs.spelling is not Spelling.SHORT or not self.is_official

    @property
    def is_official(self) -> bool:
        """Tell whether a reader that trusts the CRS's own axis order gets the features right."""
        if self.crs is None or self.verdict is Verdict.IMPOSSIBLE:
            return False
        official = spell_crs(self.crs.id, Spelling.URN)
        return self.northing_first == is_swapped(Service.WFS, self.version, official)

    def swaps(self, envelope: tuple[float, float, float, float]) -> bool:
        """Where no one order suits them all, each geometry is judged by itself."""
        if self.verdict is not Verdict.IMPOSSIBLE or self.crs is None:
            return self.northing_first
        alone = judge(Box(*envelope).swapped(self.northing_first), self.crs.id)
        return self.northing_first != (alone is Verdict.SWAPPED)

    @property
    def warning(self) -> str:
        if self.crs is None:
            return tr(
                "The features name no known coordinate system. Set one for the layer in QGIS."
            )
        if self.is_fault:
            return tr(
                "The features in {crs} had their axes swapped; they were corrected.",
                crs=self.crs.id,
            )
        if self.verdict is Verdict.IMPOSSIBLE:
            return tr(
                "Some features lie outside {crs}, or have their axes swapped. Those that a swap "
                "repairs were corrected; check the rest.",
                crs=self.crs.id,
            )
        return ""


def place(srs_name: str, written_bounds: Box, expected: Expectation) -> Placement:
    crs = parse_crs(srs_name) or expected.crs
    if crs is None:
        return Placement(None, False, Verdict.UNDECIDED)
    prescribed = is_swapped(Service.WFS, expected.version, crs)
    verdict = expected.verdict or judge(
        written_bounds.swapped(prescribed), crs.id, expected.wgs84_box
    )
    return Placement(crs, prescribed != (verdict is Verdict.SWAPPED), verdict, expected.version)
