"""Legends, drawn from copies of the symbols. QGIS's own legend needs the live layers."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

from qgis.core import (
    QgsFillSymbol,
    QgsMapLayer,
    QgsMapToPixel,
    QgsMarkerSymbol,
    QgsRasterLayer,
    QgsRenderContext,
    QgsSymbol,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QRect, QSize, Qt
from qgis.PyQt.QtGui import QFont, QFontMetrics, QPainter

from ..server.ports import MAX_IMAGE_SIZE, Colour, Pixels, Texts
from ..standard.ows import STANDARD_DPI
from .imaging import new_image, pixels_of, text_font

_MOST_ROWS = 150
_LONGEST_LABEL = 80
# In pixels at the standard resolution.
_PATCH_WIDTH, _PATCH_HEIGHT, _LARGEST_PATCH, _GAP = 24, 16, 48, 4
_METRES_PER_PIXEL = 2  # For symbols in map units.

_symbols_in_use = threading.Lock()  # Drawing a symbol changes its state.


class Entry(NamedTuple):
    label: str
    symbol: QgsSymbol | None  # None for a heading.
    key: str = ""  # Of the renderer's class or rule.


class Section(NamedTuple):
    """One layer's part of a legend."""

    texts: Mapping[str, Texts]
    entries: Callable[[], Sequence[Entry]]
    translations: Mapping[str, Mapping[str, str]]  # Of the labels, by language.


def legend_entries(layer: QgsMapLayer) -> list[Entry]:
    return list(islice(_entries(layer), _MOST_ROWS + 1))


def _entries(layer: QgsMapLayer) -> Iterator[Entry]:
    if isinstance(layer, QgsVectorLayer) and (renderer := layer.renderer()):
        for item in renderer.legendSymbolItems():
            if not item.isCheckable() or renderer.legendSymbolItemChecked(item.ruleKey()):
                symbol = item.symbol()
                key = item.ruleKey() if item.isCheckable() else ""
                yield Entry(item.label(), None if symbol is None else symbol.clone(), key)
    elif isinstance(layer, QgsRasterLayer) and (renderer := layer.renderer()):
        for label, colour in renderer.legendSymbologyItems():
            symbol = QgsFillSymbol.createSimple({"outline_style": "no"})
            symbol.setColor(colour)
            yield Entry(label, symbol)


class LegendImage:
    def __init__(self, sections: Sequence[Section]) -> None:
        self._sections = sections

    def size(self, language: str) -> tuple[int, int]:
        rows = self._rows(language)
        patch, heights = _patches(rows)
        plain, bold = (QFontMetrics(_font(bold=each)) for each in (False, True))
        widths = (
            bold.horizontalAdvance(label)
            if symbol is None
            else patch + _GAP + plain.horizontalAdvance(label)
            for label, symbol, _ in rows
        )
        return max(widths) + 2 * _GAP, sum(heights) + (len(rows) + 1) * _GAP

    def draw(self, language: str, dpi: float, background: Colour | None) -> Pixels:
        rows, size = self._rows(language), self.size(language)
        patch, heights = _patches(rows)
        zoom = min(dpi / STANDARD_DPI, max(MAX_IMAGE_SIZE / max(size), 1))
        image = new_image(math.ceil(size[0] * zoom), math.ceil(size[1] * zoom), background)
        painter = QPainter(image)
        try:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.scale(zoom, zoom)
            painter.translate(_GAP, _GAP)
            for row, height in zip(rows, heights):
                _draw_row(painter, row, QSize(patch, height), size[0])
                painter.translate(0, height + _GAP)
        finally:
            painter.end()
        return pixels_of(image, alpha=background is None)

    def _rows(self, language: str) -> list[Entry]:
        rows = list(islice(self._all_rows(language), _MOST_ROWS + 1))
        if len(rows) > _MOST_ROWS:
            rows[-1] = Entry("…", None)
        return [
            Entry(" ".join(label.split())[:_LONGEST_LABEL], symbol) for label, symbol, _ in rows
        ]

    def _all_rows(self, language: str) -> Iterator[Entry]:
        for texts, read_entries, translations in self._sections:
            entries = read_entries()
            title, labels = texts[language].title, translations.get(language, {})
            if len(entries) == 1 and not entries[0].label:
                yield Entry(title, entries[0].symbol)
            else:
                yield Entry(title, None)
                yield from (Entry(labels.get(label, label), symbol) for label, symbol, _ in entries)


def _font(*, bold: bool) -> QFont:
    font = text_font()
    font.setBold(bold)
    return font


def _context(painter: QPainter | None) -> QgsRenderContext:
    context = QgsRenderContext.fromQPainter(painter)
    context.setScaleFactor(STANDARD_DPI / 25.4)
    context.setMapToPixel(QgsMapToPixel(_METRES_PER_PIXEL))
    return context


def _patches(rows: list[Entry]) -> tuple[int, list[int]]:
    """Return the width of the symbols' column, and the height of each row."""

    def height(symbol: QgsSymbol | None) -> int:
        size = symbol.size(_context(None)) + 2 if isinstance(symbol, QgsMarkerSymbol) else 0
        return min(max(math.ceil(size), _PATCH_HEIGHT), _LARGEST_PATCH)

    with _symbols_in_use:
        heights = [height(each.symbol) for each in rows]
    return max(_PATCH_WIDTH, *heights), heights


def _draw_row(painter: QPainter, row: Entry, patch: QSize, width: int) -> None:
    left = 0
    if row.symbol is not None:
        left = patch.width() + _GAP
        painter.save()
        painter.setClipRect(QRect(-1, -1, patch.width() + 2, patch.height() + 2))
        with _symbols_in_use:
            row.symbol.drawPreviewIcon(painter, patch, _context(painter))
        painter.restore()
    painter.setFont(_font(bold=row.symbol is None))
    place = QRect(left, 0, width, patch.height())
    painter.drawText(place, Qt.AlignmentFlag.AlignVCenter, row.label)
