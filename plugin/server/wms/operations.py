"""What the WMS does."""

from __future__ import annotations

from ...standard.box import union
from ...standard.messages import tr
from ...standard.package import logger
from ..exchange import XML, Request, Response
from ..images import encode
from ..ports import Catalogue, MapView, Publication
from .capabilities import write_capabilities
from .parsing import parse_get_map


class Wms:
    def __init__(self) -> None:
        self.operations = {"GetCapabilities": self._get_capabilities, "GetMap": self._get_map}
        self._explained_crs: set[str] = set()

    def _get_capabilities(self, request: Request, publication: Publication) -> Response:
        # With one version on offer, negotiation always ends in it.
        return Response(write_capabilities(publication.catalogue, f"{request.base_url}wms"), XML)

    def _get_map(self, request: Request, publication: Publication) -> Response:
        get_map = parse_get_map(request.parameters, publication.catalogue)
        self._explain_swapped_box(get_map.view, publication.catalogue)
        pixels = publication.render(get_map.view).pixels
        return Response(encode(pixels, get_map.format, publication), get_map.format.media_type)

    def _explain_swapped_box(self, view: MapView, catalogue: Catalogue) -> None:
        """Log, once for each CRS, the commonest reason for a blank map."""
        if view.crs in self._explained_crs:
            return
        data = union(catalogue.map_layers[name].footprint.box_in(view.crs) for name in view.layers)
        if data and not data.intersects(view.box) and data.intersects(view.box.swapped()):
            self._explained_crs.add(view.crs)
            logger.warning(
                tr(
                    "A client asked for a map outside the data, and got a blank image. "
                    "It probably has the axis order of {crs} wrong: "
                    "WMS 1.3.0 follows the official order of the CRS.",
                    crs=view.crs,
                )
            )
