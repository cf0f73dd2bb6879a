"""The feature collection that answers GetFeature, as a stream."""

from __future__ import annotations

import threading
from collections.abc import Generator
from urllib.parse import quote, urlencode

from ...standard.coordinates import millimetre_decimals
from ...standard.messages import tr
from ...standard.ows import Code, OwsError, Service, declare
from ...standard.package import logger
from ...standard.xml_writer import DECLARATION, element, start_tag
from ..encodings.gml import MemberWriter, time_stamp
from ..encodings.layout import NAMESPACE, PREFIX, Layout
from ..exchange import Parameters
from ..ports import Selection
from ..reports import report_element
from .capabilities import SCHEMA_LOCATION
from .parsing import GetFeature
from .vocabulary import VERSION

_END = b"</wfs:FeatureCollection>\n"

# Python encoders that run side by side are slower in all than one, and starve the GUI thread.
_one_at_a_time = threading.Lock()


def stream_collection(
    request: GetFeature, selection: Selection, parameters: Parameters, url: str
) -> Generator[bytes, None, None]:
    """Yield the document. A fault before the first chunk is raised; a later one is marked in it."""
    name, source, srs = request.feature_type.name, request.feature_type.source, request.srs
    writer = MemberWriter(
        Layout(name, request.query.fields, source.geometry_type, srs, millimetre_decimals(srs.id))
    )

    def next_members() -> bytes | None:
        with _one_at_a_time:
            batch = None if request.hits_only else next(selection.batches, None)
            return None if batch is None else writer.write(batch).encode()

    yield _head(request, selection, parameters, url) + (next_members() or b"")
    try:
        yield from iter(next_members, None)
    except Exception:
        error = OwsError(Code.NO_APPLICABLE_CODE, "The source failed; this answer is incomplete.")
        report = report_element(error, Service.WFS, VERSION)
        yield element("wfs:truncatedResponse", report).encode()
        raise  # Breaks the connection, since few clients look for the mark.
    if writer.unplaced:
        logger.warning(
            tr(
                "Features of {layer} were sent without a geometry, because they lie too far "
                "outside {crs}. Count: {count}.",
                layer=request.feature_type.name,
                crs=request.srs.id,
                count=writer.unplaced,
            )
        )
    yield _END


def _head(request: GetFeature, selection: Selection, parameters: Parameters, url: str) -> bytes:
    def link(pairs: dict[str, str]) -> str:
        return f"{url}?{urlencode(pairs, quote_via=quote)}"

    def page(start: int, count: int) -> str:
        return link({**parameters.pairs(), "STARTINDEX": str(start), "COUNT": str(count)})

    describe = {
        "SERVICE": "WFS",
        "VERSION": VERSION,
        "REQUEST": "DescribeFeatureType",
        "TYPENAMES": f"{PREFIX}:{request.feature_type.name}",
    }
    attributes: dict[str, str | int] = {
        **declare("wfs", "gml", "xsi"),
        f"xmlns:{PREFIX}": NAMESPACE,
        "xsi:schemaLocation": f"{SCHEMA_LOCATION} {NAMESPACE} {link(describe)}",
        "timeStamp": time_stamp(),
        "numberMatched": selection.matched,
        "numberReturned": 0 if request.hits_only else selection.returned,
    }
    start, count = request.query.start, request.query.count
    if count and not request.hits_only:
        if start + count < selection.matched:
            attributes["next"] = page(start + count, count)
        if start:
            attributes["previous"] = page(max(start - count, 0), min(start, count))
    return f"{DECLARATION}{start_tag('wfs:FeatureCollection', attributes)}\n".encode()
