"""The one reader of GML 2, 3.1 and 3.2 features, for answers and files alike. It streams."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

from ...standard import xml_reader
from ...standard.messages import tr
from ...standard.xml_reader import Element, local_name, without_namespace
from ..answers import is_report, refuse_report, refuse_web_page
from ..errors import ServiceError
from .geometry import GEOMETRY_ELEMENTS, read_geometry

MAX_DEPTH = 100

_MEMBERS = frozenset(("featureMember", "featureMembers", "member", "members", "additionalObjects"))
_COLLECTIONS = frozenset(("FeatureCollection", "SimpleFeatureCollection", "Tuple"))
_NOT_FEATURES = frozenset(("boundedBy", "name", "description", "metaDataProperty", "identifier"))
_NOT_DATA = frozenset(("nil", "schemaLocation", "type", "owns"))

# Its path in the feature, its srsName, its family, its WKB and its envelope.
Geometry = tuple[str, str, int, bytes, tuple[float, float, float, float]]


class Feature(NamedTuple):
    type_name: str
    id: str
    values: dict[str, str]  # By path, such as `osoite/Osoite/katu`. A repeated one is a JSON list.
    geometries: list[Geometry]


@lru_cache(maxsize=1024)
def _is_geometry(tag: object) -> bool:
    namespace, _, name = str(tag).rpartition("}")
    return name in GEOMETRY_ELEMENTS and (not namespace or "opengis.net/gml" in namespace)


def _is_container(node: Element) -> bool:
    name = without_namespace(node.tag)
    return name in _MEMBERS or name in _COLLECTIONS


class GmlReader:
    def __init__(self, chunks: Iterable[bytes]) -> None:
        self.unreadable = 0  # Geometries so far that were kept as text only.
        self._srs_name = ""  # From the collection's box.
        self._has_members = False
        self._repeats: dict[str, list[str]] = {}
        chunks = iter(chunks)
        first = next(chunks, b"")
        refuse_web_page(first)
        self._stream = xml_reader.Stream(chain([first], chunks))
        self.root_name = local_name(self._stream.root)
        if is_report(self._stream.root):
            self._stream.root.extend(list(self._stream.records(lambda _: False)))
            refuse_report(self._stream.root)

    @property
    def matched(self) -> int | None:
        """What the server claims."""
        root = self._stream.root
        claim = root.get("numberMatched") or root.get("numberOfFeatures") or ""
        return int(claim) if claim.isdecimal() else None

    def features(self) -> Iterator[Feature]:
        root, loose = self._stream.root, []
        is_collection = self.root_name.endswith(("Collection", "Output", "DataSet"))
        for node in self._stream.records(self._note_container):
            name = without_namespace(node.tag)
            if name == "truncatedResponse" or is_report(node):
                raise ServiceError(tr("The service says that its answer is incomplete."))
            if name == "boundedBy":
                self._srs_name = _srs_name_in(node)
            elif not (is_collection or self._has_members):
                loose.append(node)
            elif name not in _NOT_FEATURES and (len(node) or _identity(node)):
                yield self._feature(node)
        if is_collection or self._has_members:
            return
        if not _identity(root):
            raise ServiceError(
                tr(
                    "The document holds no GML features: it begins with “{name}”.",
                    name=self.root_name[:80],
                )
            )
        root.extend(loose)  # GetFeatureById answers with the bare feature.
        yield self._feature(root)

    def _note_container(self, node: Element) -> bool:
        if _is_container(node):
            self._has_members = True
            return True
        return False

    def _feature(self, node: Element) -> Feature:
        feature = Feature(without_namespace(node.tag), _identity(node), {}, [])
        self._flatten(node, "", feature, self._srs_name, 1)
        if self._repeats:
            for path, texts in self._repeats.items():
                feature.values[path] = json.dumps(texts, ensure_ascii=False)
            self._repeats = {}
        return feature

    def _flatten(
        self, node: Element, prefix: str, feature: Feature, srs_name: str, depth: int
    ) -> None:
        if depth > MAX_DEPTH:
            raise ServiceError(
                tr("A feature is nested deeper than {limit} levels.", limit=MAX_DEPTH)
            )
        values = feature.values
        for child in node:
            tag = child.tag
            path = prefix + without_namespace(tag)
            if not len(child):
                if child.keys():
                    self._attributes(child, path, values)
                if (text := child.text) is not None:
                    if path in values:
                        self._repeat(values, path, text)
                    else:
                        values[path] = text
            elif _is_geometry(tag):
                self._geometry(child, prefix[:-1], feature, srs_name)
            elif path == "boundedBy":
                srs_name = _srs_name_in(child) or srs_name
            else:
                if child.keys():
                    self._attributes(child, path, values)
                self._flatten(child, f"{path}/", feature, srs_name, depth + 1)

    def _attributes(self, node: Element, path: str, values: dict[str, str]) -> None:
        for key, value in node.items():
            name = without_namespace(key)
            if name not in _NOT_DATA or name == key:
                self._repeat(values, f"{path}/@{name}", value)

    def _repeat(self, values: dict[str, str], path: str, text: str) -> None:
        if path in values:
            self._repeats.setdefault(path, [values[path]]).append(text)
        else:
            values[path] = text

    def _geometry(self, node: Element, path: str, feature: Feature, srs_name: str) -> None:
        pieces = read_geometry(node)
        if pieces is None:
            self.unreadable += 1
            self._repeat(feature.values, f"{path}/@gml", xml_reader.to_text(node))
            return
        srs_name = node.get("srsName") or srs_name or _srs_name_in(node)
        for piece in pieces:
            feature.geometries.append((path, srs_name, *piece))


def _identity(node: Element) -> str:
    for key, value in node.items():
        if without_namespace(key) in ("id", "fid"):
            return value
    return ""


def _srs_name_in(node: Element) -> str:
    return next(filter(None, (each.get("srsName") for each in node.iter())), "")
