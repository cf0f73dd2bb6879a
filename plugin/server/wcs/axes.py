"""The names of a coverage's axes, and the order in which they are written."""

from __future__ import annotations

from ...standard import geodesy
from ...standard.axis import is_swapped
from ...standard.crs import Spelling, spell_crs
from ...standard.ows import Service

VERSION = "2.0.1"
EAST, NORTH, TIME, HEIGHT = "E", "N", "time", "height"

_ROLES = {
    **dict.fromkeys(("e", "long", "lon"), EAST),
    **dict.fromkeys(("n", "lat"), NORTH),
    **dict.fromkeys((TIME, "t", "ansi", "unix"), TIME),
    **dict.fromkeys((HEIGHT, "elev", "elevation"), HEIGHT),
}


def is_geographic(crs: str) -> bool:
    facts = geodesy.facts(crs)
    return bool(facts and facts.geographic)


def wire_step(crs: str) -> int:
    """Return -1 if a pair that is easting first must be reversed, else 1."""
    return -1 if is_swapped(Service.WCS, VERSION, spell_crs(crs, Spelling.URI)) else 1


def labels(crs: str) -> tuple[str, ...]:
    return (("Long", "Lat") if is_geographic(crs) else (EAST, NORTH))[:: wire_step(crs)]


def role(label: str, crs: str) -> str | None:
    """Many clients say x and y. In Finland's projected systems with northing first, x is north."""
    name = label.strip().rpartition("/")[2].lower()
    is_plain = is_geographic(crs) or wire_step(crs) == 1
    return _ROLES.get(name) or ({"x": EAST, "y": NORTH}.get(name) if is_plain else None)
