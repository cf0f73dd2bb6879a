"""Which layers are published, and under which names. Making a plan reads no data."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsLayerTree,
    QgsLayerTreeGroup,
    QgsMapLayer,
    QgsProject,
    QgsVectorLayer,
)

from ..server.ports import Description, Provider
from ..standard.crs import parse_crs
from ..standard.messages import tr
from ..standard.names import to_ncname, unique_ncnames
from . import defaults, qgis_versions
from .settings import Settings


@dataclass(frozen=True)
class PlannedLayer:
    id: str
    label: str  # The name in the Layers panel.
    name: str  # The name in the services.
    description: Description
    crs: str | None
    can_maps: bool
    can_features: bool
    maps: bool
    features: bool
    problem: str  # Why the layer cannot be published, if it cannot.

    @property
    def is_published(self) -> bool:
        return self.maps or self.features


@dataclass(frozen=True)
class PlannedGroup:
    name: str
    description: Description
    children: tuple[PlannedLayer | PlannedGroup, ...]  # The topmost first.

    def walk(self) -> Iterator[PlannedLayer | PlannedGroup]:
        yield self
        for child in self.children:
            yield from child.walk() if isinstance(child, PlannedGroup) else (child,)


@dataclass(frozen=True)
class Plan:
    root: PlannedGroup
    provider: Provider
    crs: str | None
    grids: tuple[str, ...] | None
    drawing_order: tuple[str, ...]  # Layer ids, the lowest first.
    # The layers that the project lists for QGIS Server's WFS.
    chosen_for_wfs: frozenset[str]
    warnings: tuple[str, ...]

    @property
    def layers(self) -> list[PlannedLayer]:
        return [node for node in self.root.walk() if isinstance(node, PlannedLayer)]


def crs_id(crs: QgsCoordinateReferenceSystem) -> str | None:
    """Return the id by which clients know a CRS; one that the user defined has none."""
    name = parse_crs(crs.authid())
    return name.id if name and name.id.startswith(("EPSG:", "CRS:")) else None


def make_plan(project: QgsProject, settings: Settings) -> Plan:
    planner = _Planner(project, settings)
    description = _overridden(defaults.project_description(project), settings)
    root_name = defaults.first(defaults.entry(project, "WMSRootName"), description.title)
    tree = project.layerTreeRoot()
    root, warnings = _with_unique_names(
        PlannedGroup(root_name, description, planner.children(tree, restricted=False))
    )
    order = tuple(layer.id() for layer in reversed(tree.layerOrder()))
    return Plan(
        root,
        defaults.provider(project),
        crs_id(project.crs()),
        settings.grids,
        order,
        planner.chosen_for_wfs,
        warnings,
    )


def _overridden(description: Description, settings: object) -> Description:
    texts = {key: getattr(settings, key) for key in ("title", "abstract")}
    return replace(description, **{key: text for key, text in texts.items() if text})


class _Planner:
    def __init__(self, project: QgsProject, settings: Settings) -> None:
        self.chosen_for_wfs = frozenset(defaults.list_entry(project, "WFSLayers"))
        self._restricted = frozenset(defaults.list_entry(project, "WMSRestrictedLayers"))
        self._settings = settings
        self._seen: set[str] = set()

    def children(
        self, group: QgsLayerTreeGroup, *, restricted: bool
    ) -> tuple[PlannedLayer | PlannedGroup, ...]:
        planned: list[PlannedLayer | PlannedGroup] = []
        for node in group.children():
            excluded = restricted or node.name() in self._restricted
            if QgsLayerTree.isGroup(node):
                name, title, abstract = qgis_versions.group_texts(node)
                description = Description(defaults.first(title, node.name()), abstract)
                children = self.children(node, restricted=excluded)
                planned.append(
                    PlannedGroup(defaults.first(name, node.name()), description, children)
                )
            # While a layer is being dragged it is in the tree twice.
            elif (layer := node.layer()) is not None and layer.id() not in self._seen:
                self._seen.add(layer.id())
                planned.append(self._layer(layer, restricted=excluded))
        return tuple(planned)

    def _layer(self, layer: QgsMapLayer, *, restricted: bool) -> PlannedLayer:
        chosen = self._settings.of_layer(layer.id())
        problem = _problem(layer)
        can_maps = not problem and layer.isSpatial()
        can_features = not problem and isinstance(layer, QgsVectorLayer)
        hidden = restricted or bool(layer.flags() & QgsMapLayer.LayerFlag.Private)
        for_wfs = layer.id() in self.chosen_for_wfs if self.chosen_for_wfs else not hidden
        return PlannedLayer(
            id=layer.id(),
            label=layer.name(),
            name=qgis_versions.short_name(layer) or layer.name(),
            description=_overridden(defaults.layer_description(layer), chosen),
            crs=crs_id(layer.crs()),
            can_maps=can_maps,
            can_features=can_features,
            maps=can_maps and (not hidden if chosen.maps is None else chosen.maps),
            features=can_features and (for_wfs if chosen.features is None else chosen.features),
            problem=problem,
        )


def unreadable(label: str) -> str:
    return tr(
        "“{layer}” is not published, because its data cannot be opened: the file or the "
        "database may be gone. Use Repair Data Source in the Layers panel.",
        layer=label,
    )


def _problem(layer: QgsMapLayer) -> str:
    if defaults.is_remote(layer):
        return tr(
            "“{layer}” is not published, because it comes from another web service. "
            "To publish it, save a local copy.",
            layer=layer.name(),
        )
    if not layer.isValid():
        return unreadable(layer.name())
    if layer.isSpatial() and not layer.crs().isValid():
        return tr(
            "“{layer}” is not published, because it has no coordinate system. "
            "Set one in the layer's properties.",
            layer=layer.name(),
        )
    return ""


def _with_unique_names(root: PlannedGroup) -> tuple[PlannedGroup, tuple[str, ...]]:
    # Unpublished layers take part, so that publishing one renames no other. Layers go first.
    nodes = sorted(root.walk(), key=lambda node: isinstance(node, PlannedGroup))
    names = dict(zip(map(id, nodes), unique_ncnames([node.name for node in nodes])))
    warnings = tuple(
        tr(
            "“{layer}” is published as {name}, because another layer has its name. "
            "Give it a short name in its QGIS Server properties.",
            layer=node.label,
            name=names[id(node)],
        )
        for node in nodes
        if isinstance(node, PlannedLayer)
        and node.is_published
        and names[id(node)] != to_ncname(node.name)
    )

    def rename(group: PlannedGroup) -> PlannedGroup:
        children = tuple(
            rename(each) if isinstance(each, PlannedGroup) else replace(each, name=names[id(each)])
            for each in group.children
        )
        return replace(group, name=names[id(group)], children=children)

    return rename(root), warnings
