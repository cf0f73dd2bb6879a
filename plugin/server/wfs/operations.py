"""What the WFS does."""

from __future__ import annotations

from collections.abc import Generator

from ..exchange import XML, Request, Response
from ..gate import MAX_DOWNLOADS, Gate
from ..ows_common import negotiate_version
from ..ports import Publication
from .capabilities import write_capabilities
from .collection import stream_collection
from .parsing import parse_describe_feature_type, parse_get_feature
from .schema import write_schema
from .vocabulary import GML_FORMAT, VERSION


class Wfs:
    def __init__(self) -> None:
        self.operations = {
            "GetCapabilities": self._get_capabilities,
            "DescribeFeatureType": self._describe_feature_type,
            "GetFeature": self._get_feature,
        }
        self._downloads = Gate(MAX_DOWNLOADS, "downloads")

    def _get_capabilities(self, request: Request, publication: Publication) -> Response:
        negotiate_version(request.parameters, [VERSION])
        url = f"{request.base_url}wfs"
        return Response(write_capabilities(publication.catalogue, url, request.language), XML)

    def _describe_feature_type(self, request: Request, publication: Publication) -> Response:
        types = parse_describe_feature_type(request.parameters, publication.catalogue)
        return Response(write_schema(types), GML_FORMAT)

    def _get_feature(self, request: Request, publication: Publication) -> Response:
        return Response(self._download(request, publication), GML_FORMAT)

    def _download(self, request: Request, publication: Publication) -> Generator[bytes, None, None]:
        # This frame also keeps the publication, and so its layers, alive to the last byte.
        get_feature = parse_get_feature(request.parameters, publication.catalogue)
        with self._downloads:
            selection = get_feature.feature_type.source.select(get_feature.query)
            url = f"{request.base_url}wfs"
            yield from stream_collection(get_feature, selection, request.parameters, url)
