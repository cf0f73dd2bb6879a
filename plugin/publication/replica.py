"""One layer, as the workers see it.

Copies are made and destroyed on the GUI thread and never moved from it, and no two threads use
one copy. Every other way that was tried crashes QGIS when the user closes the project.
"""

from __future__ import annotations

from collections.abc import Generator
from typing import NamedTuple

from qgis.core import QgsMapLayer, QgsProject, QgsVectorLayer

from .copies import copy_temporal_settings, independent_copy, sources_of
from .coverages import RasterCoverage, RasterFile
from .features import LayerFeatures
from .fields import visible_field_names
from .freshness import Freshness
from .layer_dimensions import LayerDimension, read_dimensions
from .looks import Look
from .numbering import numbering_of
from .plan import Plan, PlannedLayer
from .projections import LayerFootprint
from .provider_reader import ProviderReader


class Purpose(NamedTuple):
    maps: bool
    features: bool
    coverage: bool
    chosen_for_wfs: bool
    max_age: float


def purpose_of(planned: PlannedLayer, plan: Plan) -> Purpose:
    chosen_for_wfs = planned.id in plan.chosen_for_wfs
    return Purpose(
        planned.maps, planned.features, planned.coverage, chosen_for_wfs, planned.tile_max_age
    )


class _GoneError(Exception):
    """The layer was removed, or its data cannot be opened."""


class Replica:
    def __init__(
        self, layer: QgsMapLayer, purpose: Purpose, project: QgsProject, previous: Replica | None
    ) -> None:
        self.purpose = purpose
        self.sources = sources_of(layer)
        read = (each for each in map(project.mapLayer, self.sources) if each is not None)
        earlier = previous.freshness if previous else None
        self.freshness: Freshness = Freshness(read, purpose.max_age, earlier)
        self.footprint = LayerFootprint(layer.extent(), layer.crs(), project.transformContext())
        self.looks: list[Look] = []  # The layer's current style first.
        self.dimensions: list[LayerDimension] = []
        self.info_fields: set[str] = set()
        self.raster = RasterFile.of(layer) if purpose.coverage else None
        self.coverage = RasterCoverage([self.raster]) if self.raster else None
        self.numbering = numbering_of(layer)
        self.features: LayerFeatures | None = None
        self._project = project
        self._id = layer.id()
        self._is_renewal = previous is not None
        self._copies: list[QgsMapLayer] = []
        self._reader: ProviderReader | None = None

    def fill(self, renderers: int) -> Generator[None, None, bool]:
        """Make one copy between yields. Return False if the layer is gone or unreadable."""
        try:
            if self.purpose.maps:
                yield from self._add_looks(renderers)
            yield
            self._add_fields(self._live())
        except _GoneError:
            self.close()
            return False
        return True

    def close(self) -> None:
        for each in (self.features, self._reader, *self.looks):
            if each:
                each.close()
        self._copies.clear()

    def _live(self) -> QgsMapLayer:
        layer = self._project.mapLayer(self._id)  # The user may have removed it meanwhile.
        if layer is None:
            raise _GoneError
        return layer

    def _add_looks(self, renderers: int) -> Generator[None, None, None]:
        current, names = (
            self._live().styleManager().currentStyle(),
            self._live().styleManager().styles(),
        )
        for name in dict.fromkeys((current, *names)):
            copies = []
            for _ in range(renderers):
                yield
                copies.append(copy := self._copy())
                if name != current:
                    self._live().styleManager().style(name).writeToLayer(copy)
                copy_temporal_settings(self._live(), copy)
            if name == current:
                self.dimensions = read_dimensions(self._live(), self._dimension_reader)
                if self.dimensions:
                    self.freshness.note_dimensions(self._live())
            self.freshness.note_style(copies[0])
            self.looks.append(Look(name, copies, self.dimensions))

    def _dimension_reader(self) -> ProviderReader:
        self._reader = self._reader or ProviderReader(self._copy())
        return self._reader

    def _add_fields(self, layer: QgsMapLayer) -> None:
        if isinstance(layer, QgsVectorLayer):
            self.info_fields = visible_field_names(layer, chosen_for_wfs=False)
        if self.purpose.features:
            # A feature source is a copy of its own, except for the layers that it joins.
            copy = self._copies[0] if self.looks and not layer.vectorJoins() else self._copy()
            visible = self.info_fields
            if self.purpose.chosen_for_wfs:
                visible = visible_field_names(layer, chosen_for_wfs=True)
            context = self._project.transformContext()
            self.features = LayerFeatures(copy, visible, self.numbering, self.footprint, context)

    def _copy(self) -> QgsMapLayer:
        is_first, copies = not self._copies, independent_copy(self._live())
        self._copies += copies
        if not copies[0].isValid():
            raise _GoneError
        if is_first:
            self._reread_files([each for each in copies if each.isValid()])
        return copies[0]

    def _reread_files(self, copies: list[QgsMapLayer]) -> None:
        """QGIS keeps the extent, and pooled connections, of a file that has been replaced."""
        self.freshness.note_data(copies)
        layer, is_new = copies[0], self.freshness.has_new_files
        for each in copies if is_new else ():
            each.reload()
        is_filtered = isinstance(layer, QgsVectorLayer) and layer.subsetString()
        # Measuring a filtered layer reads all of it, so that is done only after a change.
        if self.freshness.files and (not is_filtered or (self._is_renewal and is_new)):
            extent, context = layer.dataProvider().extent(), self._project.transformContext()
            self.footprint = LayerFootprint(extent, layer.crs(), context)
