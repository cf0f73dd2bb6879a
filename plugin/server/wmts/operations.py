"""What the WMTS does."""

from __future__ import annotations

from ..exchange import XML, Request, Response
from ..ows_common import negotiate_version
from ..ports import Publication
from .capabilities import write_capabilities
from .parsing import VERSION, parse_get_tile
from .tiles import HotTiles


class Wmts:
    def __init__(self) -> None:
        self.operations = {"GetCapabilities": self._get_capabilities, "GetTile": self._get_tile}
        self._tiles = HotTiles()

    def _get_capabilities(self, request: Request, publication: Publication) -> Response:
        negotiate_version(request.parameters, VERSION)
        return Response(write_capabilities(publication.catalogue, f"{request.base_url}wmts"), XML)

    def _get_tile(self, request: Request, publication: Publication) -> Response:
        get_tile = parse_get_tile(request.parameters, publication.catalogue)
        image = self._tiles.get(get_tile, publication)
        return Response(image.data, get_tile.format.media_type, headers={"ETag": image.etag})
