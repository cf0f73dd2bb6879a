"""The one place that says in which order a protocol writes coordinates."""

from __future__ import annotations

from . import geodesy
from .crs import CrsName, Spelling
from .ows import Service, version_key

# Before these versions a protocol wrote easting first in every CRS.
_OFFICIAL_ORDER_SINCE = {
    Service.WMS: (1, 3, 0),
    Service.WMTS: (1, 0, 0),
    Service.WFS: (1, 1, 0),
    Service.WCS: (1, 1, 0),
    Service.ATOM: (),  # GeoRSS.
    Service.OGC_API: (),
}
# In WFS these spellings mean easting first by custom, whatever the CRS's own order.
_WFS_EASTING_FIRST = (Spelling.SHORT, Spelling.GML_URL)


def is_swapped(service: Service, version: str, crs: CrsName) -> bool:
    """Tell whether the wire has northing first, the reverse of the order inside the program."""
    if version_key(version) < _OFFICIAL_ORDER_SINCE[service]:
        return False
    if service is Service.WFS and crs.spelling in _WFS_EASTING_FIRST:
        return False
    facts = geodesy.facts(crs.id)
    return facts is not None and facts.northing_first
