"""Which layers are published, and under which names. Making a plan reads no data."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsLayerTree,
    QgsLayerTreeGroup,
    QgsMapLayer,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
)

from ..server.ports import Description, Link, Provider
from ..standard import inspire
from ..standard.crs import parse_crs
from ..standard.messages import tr
from ..standard.names import to_ncname, unique_ncnames
from . import defaults, descriptions, qgis_versions
from .settings import (
    DEFAULT_TILE_MAX_AGE,
    Audience,
    KuntaGml,
    LayerSettings,
    QuerySettings,
    Settings,
)


@dataclass(frozen=True)
class PlannedLayer:
    id: str
    label: str  # The name in the Layers panel.
    name: str  # The name in the services.
    description: Description
    crs: str | None
    can_maps: bool
    can_features: bool
    can_coverage: bool
    can_info: bool
    maps: bool
    features: bool
    coverage: bool
    info: bool  # Whether its maps can be queried.
    legend_labels: Mapping[str, Mapping[str, str]]  # Translations, by language.
    tile_max_age: int
    extra_decimals: int  # Of its coordinates, beyond those that keep a millimetre.
    dimensions: tuple[tuple[str, str], ...]  # Each with its field.
    problem: str  # Why the layer cannot be published, if it cannot.
    is_renamed: bool = False  # Because another layer has its name.

    @property
    def is_published(self) -> bool:
        return self.maps or self.features or self.coverage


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
    languages: tuple[str, ...]
    authority: Link
    info_has_geometry: bool  # Even for the layers whose features are not published.
    queries: Mapping[str, QuerySettings]
    count_default: int | None
    audiences: Mapping[str, Audience]  # With none chosen, there is a public one with no name.
    more_crs: tuple[str, ...]
    realm: str
    kuntagml: KuntaGml
    folder: Path | None  # Of the file service.

    @property
    def layers(self) -> list[PlannedLayer]:
        return [node for node in self.root.walk() if isinstance(node, PlannedLayer)]


def crs_id(crs: QgsCoordinateReferenceSystem) -> str | None:
    """Return the id by which clients know a CRS; one that the user defined has none."""
    name = parse_crs(crs.authid())
    return name.id if name and name.id.startswith(("EPSG:", "CRS:")) else None


def make_plan(project: QgsProject, settings: Settings) -> Plan:
    planner = _Planner(project, settings)
    description = descriptions.describe_project(project, settings)
    # A translation must not rename the root, which clients have saved.
    untranslated = descriptions.describe_project(project, replace(settings, texts=None))
    root_name = defaults.first(
        defaults.entry(project, "WMSRootName"), untranslated.texts["en"].title
    )
    tree = project.layerTreeRoot()
    root, warnings = _with_unique_names(
        PlannedGroup(root_name, description, planner.children(tree, restricted=False))
    )
    order = tuple(layer.id() for layer in reversed(tree.layerOrder()))
    return Plan(
        root,
        replace(defaults.provider(project), **_chosen_contact(settings)),
        crs_id(project.crs()),
        settings.grids,
        order,
        planner.chosen_for_wfs,
        (*planner.warnings, *warnings),
        descriptions.languages(project, settings),
        Link(
            settings.authority_name or inspire.AUTHORITY_NAME,
            settings.authority_url or inspire.AUTHORITY_URL,
        ),
        project.readBoolEntry("WMSAddWktGeometry", "/")[0],
        settings.queries or {},
        settings.count_default,
        settings.audiences or {"": Audience(public=True)},
        settings.crs or (),
        settings.realm or "",
        settings.kuntagml or KuntaGml(),
        _folder(project, settings.files),
    )


def _chosen_contact(settings: Settings) -> dict[str, str]:
    chosen = {each.name: getattr(settings, each.name) for each in fields(Provider)}
    return {name: text for name, text in chosen.items() if text}


def _folder(project: QgsProject, name: str | None) -> Path | None:
    """An unsaved project has no folder of its own to start from."""
    path = Path(project.absolutePath(), name or "")
    return path if name and path.is_absolute() else None


class _Planner:
    def __init__(self, project: QgsProject, settings: Settings) -> None:
        self.chosen_for_wfs = frozenset(defaults.list_entry(project, "WFSLayers"))
        self._chosen_for_wcs = frozenset(defaults.list_entry(project, "WCSLayers"))
        self._restricted = frozenset(defaults.list_entry(project, "WMSRestrictedLayers"))
        self._project = project
        self._settings = settings
        self._seen: set[str] = set()
        self.warnings: list[str] = []

    def children(
        self, group: QgsLayerTreeGroup, *, restricted: bool
    ) -> tuple[PlannedLayer | PlannedGroup, ...]:
        planned: list[PlannedLayer | PlannedGroup] = []
        for node in group.children():
            excluded = restricted or node.name() in self._restricted
            if QgsLayerTree.isGroup(node):
                name = defaults.first(qgis_versions.group_texts(node)[0], node.name())
                chosen = (self._settings.groups or {}).get(node.name(), LayerSettings())
                description = descriptions.describe_group(node, name, chosen)
                children = self.children(node, restricted=excluded)
                planned.append(PlannedGroup(name, description, children))
            # While a layer is being dragged it is in the tree twice.
            elif (layer := node.layer()) is not None and layer.id() not in self._seen:
                self._seen.add(layer.id())
                planned.append(self._layer(layer, restricted=excluded))
        return tuple(planned)

    def _layer(self, layer: QgsMapLayer, *, restricted: bool) -> PlannedLayer:
        chosen = self._settings.of_layer(layer.id())
        is_remote = defaults.is_remote(layer)
        problem = _problem(layer)
        if is_remote and not problem and chosen.maps is None:
            self.warnings.append(
                tr(
                    "“{layer}” is not published, because it comes from another web service. "
                    "Tick it if its licence lets you pass it on.",
                    layer=layer.name(),
                )
            )
        can_maps = not problem and layer.isSpatial()
        can_info = (
            can_maps and not is_remote and isinstance(layer, (QgsVectorLayer, QgsRasterLayer))
        )
        can_features = not problem and isinstance(layer, QgsVectorLayer)
        hidden = restricted or bool(layer.flags() & QgsMapLayer.LayerFlag.Private)
        for_wfs = layer.id() in self.chosen_for_wfs if self.chosen_for_wfs else not hidden
        can_coverage = can_info and layer.providerType() == "gdal" and layer.bandCount() > 0
        for_wcs = layer.id() in self._chosen_for_wcs if self._chosen_for_wcs else not hidden
        maps = can_maps and (not (hidden or is_remote) if chosen.maps is None else chosen.maps)
        # Someone who has withheld the features does not expect their fields to show on a click.
        identifiable = bool(layer.flags() & QgsMapLayer.LayerFlag.Identifiable)
        is_withheld = False in (chosen.features, chosen.coverage)
        info = identifiable and not is_withheld if chosen.info is None else chosen.info
        name = chosen.name or qgis_versions.short_name(layer) or layer.name()
        ages = (chosen.tile_max_age, self._settings.tile_max_age, DEFAULT_TILE_MAX_AGE)
        return PlannedLayer(
            id=layer.id(),
            label=layer.name(),
            name=name,
            description=descriptions.describe_layer(layer, name, chosen),
            crs=crs_id(layer.crs()),
            can_maps=can_maps,
            can_features=can_features,
            can_coverage=can_coverage,
            coverage=can_coverage and (for_wcs if chosen.coverage is None else chosen.coverage),
            can_info=can_info,
            maps=maps,
            info=maps and can_info and info,
            legend_labels={key: each.legend or {} for key, each in (chosen.texts or {}).items()},
            tile_max_age=next(each for each in ages if each is not None),
            extra_decimals=defaults.extra_decimals(self._project, layer) if can_features else 0,
            features=can_features and (for_wfs if chosen.features is None else chosen.features),
            dimensions=tuple((chosen.dimensions or {}).items()),
            problem=""
            if chosen.maps is False and not (chosen.features or chosen.coverage)
            else problem,
        )


def unreadable(label: str) -> str:
    return tr(
        "“{layer}” is not published, because its data cannot be opened: the file or the "
        "database may be gone. Use Repair Data Source in the Layers panel.",
        layer=label,
    )


def _problem(layer: QgsMapLayer) -> str:
    # A failed download of features leaves no trace in the map, which could then be stored.
    if defaults.is_remote(layer) and not isinstance(layer, QgsRasterLayer):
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


def clash_warning(label: str, name: str) -> str:
    return tr(
        "“{layer}” is published as {name}, because another layer has its name. "
        "Give it a name of its own in the publishing settings.",
        layer=label,
        name=name,
    )


def _with_unique_names(root: PlannedGroup) -> tuple[PlannedGroup, tuple[str, ...]]:
    # Unpublished layers take part, so that publishing one renames no other. Layers go first.
    nodes = sorted(root.walk(), key=lambda node: isinstance(node, PlannedGroup))
    names = dict(zip(map(id, nodes), unique_ncnames([node.name for node in nodes])))
    renamed = [
        node
        for node in nodes
        if isinstance(node, PlannedLayer)
        and node.is_published
        and names[id(node)] != to_ncname(node.name)
    ]
    warnings = tuple(clash_warning(each.label, names[id(each)]) for each in renamed)

    def rename(group: PlannedGroup) -> PlannedGroup:
        children = tuple(
            rename(each)
            if isinstance(each, PlannedGroup)
            else replace(each, name=names[id(each)], is_renamed=each in renamed)
            for each in group.children
        )
        return replace(group, name=names[id(group)], children=children)

    return rename(root), warnings
