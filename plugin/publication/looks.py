"""A layer in one of its styles, ready to be drawn."""

from __future__ import annotations

import math
from collections.abc import Sequence

from qgis.core import QgsMapLayer, QgsMapSettings, QgsRenderContext

from ..server.ports import MapView
from .defaults import is_remote
from .layer_dimensions import LayerDimension, carry_filter, choose, prepare_copy
from .legend import legend_entries
from .live_project import reads_project
from .reach import symbol_reach

_MOST_REMEMBERED_SCALES = 200


class Look:
    def __init__(
        self, name: str, copies: list[QgsMapLayer], dimensions: Sequence[LayerDimension] = ()
    ) -> None:
        """Take a copy for each renderer. Make and close it on the GUI thread."""
        self.name = name
        self.copies = copies
        self.legend = legend_entries(copies[0])
        self.is_remote = is_remote(copies[0])
        self.reads_project = reads_project(copies[0])
        self._dimensions = dimensions
        self._reaches: dict[tuple[object, ...], float] = {}
        layer = copies[0]
        limited = layer.hasScaleBasedVisibility()
        # QGIS's "maximum scale" is the smallest denominator, and 0 means no limit.
        self.scale_range = (
            layer.maximumScale() or None if limited else None,
            layer.minimumScale() or None if limited else None,
        )
        for copy in copies:
            prepare_copy(copy, dimensions)

    def close(self) -> None:
        self.copies.clear()

    def filter_for(self, view: MapView, settings: QgsMapSettings) -> str | None:
        """Return the expression that picks the features to show: empty for all, None for none."""
        if not self.copies[0].isInScaleRange(settings.scale()):
            return None
        return choose(self._dimensions, view.dimensions)

    def filtered(self, index: int, condition: str) -> QgsMapLayer:
        if self._dimensions:
            carry_filter(self.copies[index], condition)
        return self.copies[index]

    def reach(self, index: int, settings: QgsMapSettings) -> float:
        """Return how many pixels from their geometry the symbols may paint."""
        key = (
            f"{settings.mapUnitsPerPixel():.4e}",
            f"{settings.scale():.4e}",
            settings.outputDpi(),
        )
        reach = self._reaches.get(key)
        if reach is None:
            if len(self._reaches) > _MOST_REMEMBERED_SCALES:
                self._reaches.clear()
            measured = symbol_reach(self.copies[index], QgsRenderContext.fromMapSettings(settings))
            # Whole pixels, so that earlier requests cannot move a label; two more for smoothing.
            self._reaches[key] = reach = measured and math.ceil(measured) + 2
        return reach
