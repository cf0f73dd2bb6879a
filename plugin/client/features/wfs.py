"""Asking a WFS about one feature type or stored query."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import NamedTuple

from ...standard import xml_reader
from ...standard.axis import is_swapped
from ...standard.box import Box
from ...standard.crs import CrsName, Spelling, parse_crs, spell_crs
from ...standard.filters import Comparison, Condition, InBox, InPolygon, IsNull
from ...standard.geodesy import to_wgs84
from ...standard.messages import tr
from ...standard.ows import NAMESPACES, Service, version_key
from ...standard.xml_writer import Markup, document, element, number
from ..answers import parse_answer
from ..connection import Connection
from ..errors import PassingError, ServiceError, UnreachableError
from ..evidence import REFERENCE_CRS, Verdict
from ..model import Layer
from ..transport import Transport
from .comparing import respelt
from .descriptions import Schema, StoredQuery, model_schema, read_schemas, read_stored_queries
from .feature import Feature
from .filter_writer import Wire, write_filter
from .gml_reader import GmlReader
from .placement import Expectation, Placement, place

ANSWER_SECONDS = 4 * 3600.0

_LONGEST_URL = 4000  # Proxies refuse longer ones.
_SAMPLE_SIZE = 5


@dataclass(frozen=True)
class Query:
    """The features of a layer that meet all the conditions, or the answer to a stored query."""

    layer: Layer | None = None
    crs: str | None = None  # What to ask for; it must be one that the layer offers.
    conditions: tuple[Condition, ...] = ()
    stored_query: str = ""
    arguments: Mapping[str, str] = field(default_factory=dict)

    @property
    def is_spatial(self) -> bool:
        return any(isinstance(each, (InBox, InPolygon)) for each in self.conditions)


class Page(NamedTuple):
    start: int | None = None
    size: int | None = None
    sort_by: str = ""
    within: Box | None = None
    hits: bool = False
    without_geometry: bool = False


class Sample(NamedTuple):
    """What a few features showed of the server's axis order."""

    placement: Placement | None = None  # None if no feature had a geometry.
    box_northing_first: bool | None = None  # None if a box worked in neither order.
    surroundings: Box | None = None  # Of the first feature.
    is_loose: bool = False  # Whether a box gave features that lie outside it.


def stored_queries(connection: Connection, transport: Transport) -> list[StoredQuery]:
    if "DescribeStoredQueries" not in connection.capabilities.operations:
        return []
    url = connection.request_url("DescribeStoredQueries", {})
    return read_stored_queries(transport.get(url, parse_answer))


class Wfs:
    def __init__(self, connection: Connection, transport: Transport, query: Query) -> None:
        self.query = query
        self.transport = transport
        self._connection = connection
        self._version = connection.capabilities.version
        self.is_modern = version_key(self._version) >= (2, 0, 0)
        self._is_oldest = version_key(self._version) < (1, 1, 0)
        offered = query.layer.crs if query.layer else {}
        crs = query.crs or next(iter(offered), None)
        spelling = Spelling.SHORT if self._is_oldest else Spelling.URN
        if query.layer and query.layer.is_kuntagml and crs and crs in offered:
            spelling = offered[crs].spelling  # These servers may know no other than their own.
        self.crs: CrsName | None = spell_crs(crs, spelling) if crs else None
        self.box_is_northing_first = bool(
            self.crs and is_swapped(Service.WFS, self._version, self.crs)
        )
        self.expectation = Expectation(
            self._version, self.crs, query.layer.wgs84_box if query.layer else None
        )

    @cached_property
    def schema(self) -> Schema:
        """Empty where the server gives none that we can read; most requests work without."""
        if not self.query.layer:
            return Schema()
        name = str(self.query.layer.name)
        # The specification uses both keys, and servers know one or the other.
        keys = ("TYPENAMES", "TYPENAME") if self.is_modern else ("TYPENAME",)
        url = self._connection.request_url("DescribeFeatureType", dict.fromkeys(keys, name))
        try:
            schemas = read_schemas(self.transport.get(url, parse_answer))
        except UnreachableError:
            raise
        except ServiceError:
            schemas = {}
        bare = name.rpartition(":")[2]
        found = schemas.get(bare, Schema())
        return (
            model_schema(bare) if self.query.layer.is_kuntagml and not found.properties else found
        )

    def count(self, within: Box | None = None) -> int | None:
        """Return how many features the server claims to have, if it will say."""
        if self._is_oldest:
            return None
        try:
            with self.open(Page(within=within, hits=True)) as reader:
                return reader.matched
        except UnreachableError:
            raise
        except ServiceError:
            return None

    @contextmanager
    def open(
        self, page: Page, conditions: Sequence[Condition] | None = None
    ) -> Iterator[GmlReader]:
        chosen = [
            each._replace(literal=respelt(str(each.literal), self.schema.type_of(each.property)))
            if isinstance(each, Comparison)
            else each
            for each in (self.query.conditions if conditions is None else conditions)
        ]
        if page.within and self.crs:  # It lies inside the query's own box, if there is one.
            chosen = [each for each in chosen if not isinstance(each, InBox)]
            chosen.append(InBox(page.within, self.crs.id))
        if page.without_geometry:
            chosen.append(IsNull(self.schema.geometry_name))
        url, body = self._request(page, chosen)
        headers = {"Content-Type": "text/xml; charset=UTF-8"} if body else {}
        with self.transport.open(url, headers=headers, body=body, seconds=ANSWER_SECONDS) as answer:
            try:
                yield GmlReader(answer.chunks)
            except xml_reader.MalformedError as error:
                message = tr("The answer was cut off or damaged. {reason}", reason=error)
                raise PassingError(message) from error

    def sample(self) -> Sample:
        """Find the server's true axis order, and use it for boxes from now on."""
        first = self._first_geometry()
        if first is None or self.crs is None:
            return Sample()
        placement = place(*first, self.expectation)
        if placement.verdict is Verdict.UNDECIDED and (witness := self._witness()):
            proven = place(*first, self.expectation._replace(wgs84_box=witness))
            if proven.verdict in (Verdict.RIGHT, Verdict.SWAPPED):
                placement = proven
                self.expectation = self.expectation._replace(verdict=proven.verdict)
        if placement.crs is None or placement.crs.id != self.crs.id:
            return Sample(placement)
        box = first[1].swapped(placement.northing_first)
        margin = max(box.width, box.height, 1e-7 * max(map(abs, box)), 1e-6)
        around = [InBox(box.grown(margin, margin), self.crs.id)]
        prescribed = self.box_is_northing_first
        is_loose = False
        for northing_first in (prescribed, not prescribed):
            self.box_is_northing_first = northing_first
            try:
                found = self.few_features(around)
                is_loose |= bool(found)
                near = box.grown(3 * margin, 3 * margin)
                if found and all(self._touches(each, near, placement) for each in found):
                    return Sample(placement, northing_first, around[0].box)
            except UnreachableError:
                raise
            except ServiceError:
                continue
        self.box_is_northing_first = prescribed
        return Sample(placement, None, around[0].box, is_loose)

    def _first_geometry(self) -> tuple[str, Box] | None:
        """Return its srsName, and its box as it was written."""
        found = (each for feature in self.few_features(()) for each in feature.every_geometry)
        return next(((each[1], Box(*each[4])) for each in found), None)

    def _witness(self) -> Box | None:
        """Ask for the same feature in a CRS whose order is beyond doubt."""
        offered = self.query.layer.crs if self.query.layer else {}
        for crs in (each for each in REFERENCE_CRS if each in offered):
            if self.crs and self.crs.id in REFERENCE_CRS:
                break
            other = Wfs(self._connection, self.transport, Query(self.query.layer, crs))
            try:
                first = other._first_geometry()
            except UnreachableError:
                raise
            except ServiceError:
                continue
            answered = first and parse_crs(first[0])
            if first and answered and answered.id == crs and (box := to_wgs84(first[1], crs)):
                return box.grown(0.01, 0.01)
        return None

    @staticmethod
    def _touches(feature: Feature, box: Box, placement: Placement) -> bool:
        written = box.swapped(placement.northing_first)
        return any(written.intersects(Box(*each[4])) for each in feature.every_geometry)

    def few_features(self, conditions: Sequence[Condition] | None) -> list[Feature]:
        with self.open(Page(size=_SAMPLE_SIZE), conditions) as reader:
            return list(islice(reader.features(), _SAMPLE_SIZE))

    def _request(self, page: Page, conditions: list[Condition]) -> tuple[str, bytes | None]:
        options = {
            "startIndex": page.start,
            "count" if self.is_modern else "maxFeatures": page.size,
            "resultType": "hits" if page.hits else None,
        }
        pairs = {key.upper(): str(value) for key, value in options.items() if value is not None}
        if not self.query.layer:
            pairs |= {"STOREDQUERY_ID": self.query.stored_query, **self.query.arguments}
            return self._connection.request_url("GetFeature", pairs), None
        pairs["TYPENAMES" if self.is_modern else "TYPENAME"] = str(self.query.layer.name)
        if self.crs:
            pairs["SRSNAME"] = self.crs.text
        if page.sort_by:
            pairs["SORTBY"] = page.sort_by
        pairs |= self._selection(conditions)
        url = self._connection.request_url("GetFeature", pairs)
        operation = self._connection.capabilities.operations.get("GetFeature")
        if len(url) <= _LONGEST_URL or not (operation and operation.post) or "FILTER" not in pairs:
            return url, None
        body = self._posted(options, Markup(pairs["FILTER"]), page.sort_by)
        return self._connection.operation_url("GetFeature", post=True), body

    def _selection(self, conditions: list[Condition]) -> dict[str, str]:
        boxes = [each for each in conditions if isinstance(each, InBox)]
        if len(boxes) == len(conditions) == 1 and self.crs:  # Every server knows this form.
            words = list(map(number, boxes[0].box.swapped(self.box_is_northing_first)))
            return {"BBOX": ",".join(words if self._is_oldest else [*words, self.crs.text])}
        if not conditions:
            return {}
        is_spatial = any(isinstance(each, (InBox, InPolygon)) for each in conditions)
        name = self.schema.geometry_name if is_spatial else ""
        wire = Wire(self._version, name, self.crs, self.box_is_northing_first)
        return {"FILTER": write_filter(conditions, wire)}

    def _posted(
        self, options: Mapping[str, str | int | None], condition: Markup, sort_by: str
    ) -> bytes:
        name = str(self.query.layer and self.query.layer.name)
        prefix, namespace = name.rpartition(":")[0], self.schema.namespace
        reference = element("ValueReference" if self.is_modern else "PropertyName", sort_by)
        filters = NAMESPACES["fes"] if self.is_modern else "http://www.opengis.net/ogc"
        order = element("SortBy", element("SortProperty", reference), attributes={"xmlns": filters})
        query = element(
            "wfs:Query",
            condition,
            order if sort_by else None,
            attributes={
                "typeNames" if self.is_modern else "typeName": name,
                "srsName": self.crs.text if self.crs else None,
            },
        )
        attributes = {
            "service": "WFS",
            "version": self._version,
            "xmlns:wfs": NAMESPACES["wfs"] if self.is_modern else "http://www.opengis.net/wfs",
            **({f"xmlns:{prefix}": namespace} if prefix.isidentifier() and namespace else {}),
            **options,
        }
        return document(element("wfs:GetFeature", query, attributes=attributes))
