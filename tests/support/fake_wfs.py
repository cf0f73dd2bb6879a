"""A WFS of points whose limits and lies can be chosen."""

import itertools
import random
from dataclasses import dataclass, field

from .places import SQUARE
from .web import Reply

_SPACES = (
    'xmlns:wfs="http://www.opengis.net/wfs" xmlns:gml="http://www.opengis.net/gml" '
    'xmlns:ows="http://www.opengis.net/ows" xmlns:xlink="http://www.w3.org/1999/xlink" xmlns:t="urn:t"'
)
_SCHEMA = """<schema xmlns="http://www.w3.org/2001/XMLSchema" targetNamespace="urn:t">
<element name="spot" type="t:spotType"/><complexType name="spotType"><sequence>
<element name="geom" type="gml:PointPropertyType"/><element name="id" type="int"/>
<element name="postcode" type="string"/></sequence></complexType></schema>"""


def refusal(text, status=400):
    return Reply(
        f'<ExceptionReport><Exception exceptionCode="Bad"><ExceptionText>{text}</ExceptionText>'
        "</Exception></ExceptionReport>",
        status,
    )


def scattered(count):
    generator = random.Random(count)
    return [
        (
            SQUARE[0] + round(generator.gauss(0, 900), 2),
            SQUARE[1] + round(generator.gauss(0, 900), 2),
        )
        for _ in range(count)
    ]


@dataclass
class FakeWfs:
    points: list  # None for a feature with no geometry.
    version: str = "2.0.0"
    cap: int = 10**9
    # "works", "refused", "ignored", "needs sorting", "unstable", or "within the cap".
    paging: str = "works"
    hits: str = "true"  # Or "capped", or "refused".
    ids: str = "stable"  # Or "none", "random", or "by position".
    easting_first: bool = False
    boxes: str = "work"  # Or "ignored", or "find nothing".
    _serial: itertools.count = field(default_factory=itertools.count)

    def __call__(self, asked):
        query = asked.query
        if query.get("SERVICE") != "WFS":
            return refusal("no such service")
        if query["REQUEST"] == "GetCapabilities":
            return self.capabilities(asked.origin + asked.path)
        return _SCHEMA if query["REQUEST"] == "DescribeFeatureType" else self._get_feature(query)

    def capabilities(self, url, feature_url=None):
        operations = "".join(
            f'<ows:Operation name="{name}"><ows:DCP><ows:HTTP><ows:Get xlink:href="{href}"/>'
            "</ows:HTTP></ows:DCP></ows:Operation>"
            for name, href in (
                ("GetCapabilities", url),
                ("DescribeFeatureType", url),
                ("GetFeature", feature_url or url),
            )
        )
        return f"""<wfs:WFS_Capabilities version="{self.version}" {_SPACES}>
        <ows:OperationsMetadata>{operations}</ows:OperationsMetadata>
        <wfs:FeatureTypeList><wfs:FeatureType><wfs:Name>t:spot</wfs:Name>
        <wfs:DefaultSRS>urn:ogc:def:crs:EPSG::3879</wfs:DefaultSRS><ows:WGS84BoundingBox>
        <ows:LowerCorner>24.8 60.1</ows:LowerCorner><ows:UpperCorner>25.1 60.25</ows:UpperCorner>
        </ows:WGS84BoundingBox></wfs:FeatureType></wfs:FeatureTypeList></wfs:WFS_Capabilities>"""

    def _get_feature(self, query):
        rows = self._in_box(query.get("BBOX"))
        if "PropertyIsNull" in query.get("FILTER", ""):
            rows = [row for row in rows if not row[1]]
        claim = {"true": len(rows), "capped": min(len(rows), self.cap)}.get(self.hits, "unknown")
        if query.get("RESULTTYPE") == "hits":
            return refusal("no hits") if self.hits == "refused" else self._collection([], claim)
        start, is_sorted = int(query.get("STARTINDEX", 0)), "SORTBY" in query
        if "STARTINDEX" in query and (
            self.paging == "refused" or (self.paging == "needs sorting" and not is_sorted)
        ):
            return refusal("Cannot do natural order without a primary key")
        if self.paging == "unstable" and not is_sorted:
            random.Random(next(self._serial)).shuffle(rows)
        if self.paging == "within the cap":
            rows = rows[: self.cap]
        count = min(int(query.get("COUNT") or query.get("MAXFEATURES") or self.cap), self.cap)
        return self._collection(rows[0 if self.paging == "ignored" else start :][:count], claim)

    def _in_box(self, box):
        rows = list(enumerate(self.points))
        if not box or self.boxes != "work":
            return [] if box and self.boxes == "find nothing" else rows
        numbers = list(map(float, box.split(",")[:4]))
        west, south, east, north = (
            numbers if self.easting_first else [numbers[i] for i in (1, 0, 3, 2)]
        )
        return [(n, p) for n, p in rows if p and west <= p[0] <= east and south <= p[1] <= north]

    def _collection(self, rows, claim):
        members = "".join(self._member(position, *row) for position, row in enumerate(rows))
        return f'<wfs:FeatureCollection {_SPACES} numberMatched="{claim}">{members}</wfs:FeatureCollection>'

    def _member(self, position, number, point):
        names = {"stable": number, "random": f"x{next(self._serial):x}", "by position": position}
        identity = f' gml:id="spot.{names[self.ids]}"' if self.ids in names else ""
        geometry = ""
        if point:
            first, second = point if self.easting_first else reversed(point)
            geometry = (
                f'<t:geom><gml:Point srsName="urn:ogc:def:crs:EPSG::3879"><gml:pos>{first} {second}'
                "</gml:pos></gml:Point></t:geom>"
            )
        values = f"<t:id>{number}</t:id><t:postcode>20100</t:postcode>"
        return f"<wfs:member><t:spot{identity}>{geometry}{values}</t:spot></wfs:member>"
