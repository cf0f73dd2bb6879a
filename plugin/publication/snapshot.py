"""The project at one moment, as the server's publication."""

from __future__ import annotations

import itertools
from collections.abc import Mapping

from qgis.core import QgsMapLayer, QgsMapSettings

from ..server.ports import Catalogue, FeatureType, MapLayer, MapView, Pixels, Rendering
from ..standard.box import Box
from ..standard.crs import (
    CRS84,
    ETRS89,
    GK_CRS,
    GK_ZONES,
    STANDARD_CRS,
    TM35FIN,
    WEB_MERCATOR,
    WGS84,
    gk_zone,
)
from ..standard.grids import GRID_OF_CRS
from . import renderer
from .plan import Plan, PlannedGroup, PlannedLayer
from .projections import GroupFootprint
from .replica import Replica

_FINLAND = Box(19.0, 59.0, 32.0, 70.2)
_revisions = itertools.count(1)


class Snapshot:
    def __init__(
        self,
        plan: Plan,
        replicas: Mapping[str, Replica],
        renderers: renderer.Renderers,
        map_settings: QgsMapSettings,
    ) -> None:
        self.revision = next(_revisions)
        self._replicas = replicas
        self._renderers = renderers
        self._map_settings = map_settings
        self._depths = {layer_id: depth for depth, layer_id in enumerate(plan.drawing_order)}
        self._drawn: dict[str, list[str]] = {}  # Layer ids by name, the lowest first.
        self.catalogue = self._catalogue(plan)

    def render(self, view: MapView) -> Rendering:
        # QGIS draws a layer once at most, so a repeated one takes its topmost place.
        ids = [layer_id for name in view.layers for layer_id in self._drawn[name]]
        ids = list(reversed(dict.fromkeys(reversed(ids))))

        def layers_of(index: int) -> list[QgsMapLayer]:
            return [self._replicas[layer_id].drawables[index] for layer_id in ids]

        return self._renderers.render(view, self._map_settings, layers_of)

    def encode_jpeg(self, pixels: Pixels) -> bytes:
        return renderer.encode_jpeg(pixels)

    def _catalogue(self, plan: Plan) -> Catalogue:
        layers = [each for each in plan.layers if each.id in self._replicas]
        own_crs = [crs for crs in (plan.crs, *(each.crs for each in layers)) if crs]
        grids = plan.grids or (TM35FIN, *self._own_gk_crs(own_crs), WEB_MERCATOR)
        main_crs = (plan.crs or TM35FIN, TM35FIN, *grids, ETRS89, WGS84, CRS84, WEB_MERCATOR)
        feature_types = {
            each.name: FeatureType(
                each.name,
                each.description,
                self._replicas[each.id].footprint,
                each.crs or main_crs[0],
                source,
            )
            for each in layers
            if (source := self._replicas[each.id].features)
        }
        return Catalogue(
            description=plan.root.description,
            provider=plan.provider,
            main_crs=tuple(dict.fromkeys(main_crs)),
            crs=tuple(dict.fromkeys((*main_crs, *own_crs, *STANDARD_CRS))),
            grids=tuple(GRID_OF_CRS[crs] for crs in grids),
            root=self._map_layer(plan.root),
            feature_types=feature_types,
        )

    def _own_gk_crs(self, own_crs: list[str]) -> list[str]:
        """The zone of the project or a layer, else the one at the middle of Finnish data."""
        zone = next(filter(None, map(gk_zone, own_crs)), None)
        if zone is None:
            data = GroupFootprint([each.footprint for each in self._replicas.values()])
            box = data.box_in(CRS84)
            if box and _FINLAND.holds(*box.centre):
                zone = min(round(box.centre[0]), GK_ZONES[-1])
        return [GK_CRS[zone]] if zone else []

    def _map_layer(self, node: PlannedLayer | PlannedGroup) -> MapLayer | None:
        if isinstance(node, PlannedLayer):
            replica = self._replicas.get(node.id)
            if replica is None or not node.maps:
                return None
            self._drawn[node.name] = [node.id]
            return MapLayer(
                node.name, node.description, replica.footprint, (), *replica.scale_range
            )
        children = tuple(filter(None, map(self._map_layer, node.children)))
        if not children:
            return None
        ids = (layer_id for child in children for layer_id in self._drawn[child.name])
        self._drawn[node.name] = sorted(ids, key=lambda layer_id: self._depths.get(layer_id, -1))
        footprint = GroupFootprint([child.footprint for child in children])
        return MapLayer(node.name, node.description, footprint, children)
