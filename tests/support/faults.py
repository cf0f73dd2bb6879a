"""Faulty servers, made by rewriting what passes to and from an honest one."""

import re
from urllib.parse import parse_qsl, quote, urlencode, urlsplit

import requests

from .web import Reply

_NUMBER = r"-?[\d.]+(?:[eE][+-]?\d+)?"


def relay(upstream, rewrite_request=dict, rewrite_answer=str):
    """Return a handler that passes requests on, and stands in for the server in its answers."""
    origin = "{0.scheme}://{0.netloc}".format(urlsplit(upstream))

    def answer(asked):
        pairs = rewrite_request(
            {key.upper(): v for key, v in parse_qsl(urlsplit(asked.target).query, True)}
        )
        url = f"{origin}{asked.path}?{urlencode(pairs, quote_via=quote)}"
        got = requests.request(
            "POST" if asked.body else "GET", url, data=asked.body or None, timeout=60
        )
        kind, body = got.headers.get("Content-Type", "text/xml"), got.content
        if not kind.startswith("image/"):
            body = rewrite_answer(body.decode().replace(origin, asked.origin))
        return Reply(body, got.status_code, (("Content-Type", kind),))

    return answer


def _swap_pairs(text):
    return re.sub(f"({_NUMBER})([ ,]+)({_NUMBER})", r"\3\2\1", text)


def _swap_inside(tags, text):
    return re.sub(
        rf"(<(?:\w+:)?(?:{tags})\b[^>]*>)([^<]+)", lambda m: m[1] + _swap_pairs(m[2]), text
    )


def swap_request_box(pairs):
    if "BBOX" in pairs:
        west, south, east, north, *crs = pairs["BBOX"].split(",")
        pairs["BBOX"] = ",".join((south, west, north, east, *crs))
    if "FILTER" in pairs:
        pairs["FILTER"] = _swap_inside(
            "lowerCorner|upperCorner|coordinates|posList", pairs["FILTER"]
        )
    return pairs


def only_in(crs, rewrite):
    """Apply a request's rewrite only where the request names this CRS."""
    return lambda pairs: rewrite(pairs) if crs in (pairs.get("CRS"), pairs.get("SRS")) else pairs


def swap_wms_boxes(crs):
    def swapped(found):
        return re.sub(
            r"(min|max)([xy])=", lambda m: f"{m[1]}{'y' if m[2] == 'x' else 'x'}=", found[0]
        )

    return lambda text: re.sub(rf'<BoundingBox[^>]*RS="{crs}"[^>]*>', swapped, text)


def swap_features(text):
    return _swap_inside("pos|posList|coordinates", text)


def swap_tile_corners(text):
    return _swap_inside("TopLeftCorner", text)


def respell(pattern, *, swap=False):
    """Write the features' srsName in another way, such as `EPSG:{}`."""

    def rewrite(text):
        text = re.sub(
            r'srsName="urn:ogc:def:crs:EPSG::(\d+)"',
            lambda m: f'srsName="{pattern.format(m[1])}"',
            text,
        )
        return swap_features(text) if swap else text

    return rewrite
