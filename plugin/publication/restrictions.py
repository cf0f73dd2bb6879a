"""What an audience may not see of a layer. It is all taken out before any service sees the layer.

Whatever is in doubt is withheld: a rule that no longer fits its layer closes the layer.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from functools import cache
from typing import NamedTuple

from qgis.core import (
    QgsExpression,
    QgsFeatureRequest,
    QgsMapLayer,
    QgsReadWriteContext,
    QgsVectorLayer,
)
from qgis.PyQt.QtXml import QDomDocument

from ..standard import xml_reader
from ..standard.messages import UserError, tr
from .copies import set_subset
from .fields import virtual_fields
from .settings import Audience

_Category = QgsMapLayer.StyleCategory
# These read other features, or name their fields only as they run.
_ROAMING_PREFIXES = ("get_feature", "overlay_", "raster_", "eval", "represent_", "sqlite_")
_ROAMING_NAMES = ("layer_property", "load_layer", "maptip", "display_expression", "attributes")
# The attributes of a style document that hold a key or a caption, and never a field.
_CAPTIONS = ("name", "k", "type", "label", "description")
_QUOTED = re.compile(r"""--[^\n]*|/\*.*?\*/|'[^']*'|"(?P<name>(?:[^"]|"")*)\"""", re.DOTALL)


class Restriction(NamedTuple):
    hidden: frozenset[str] = frozenset()
    filter: str = ""  # In the provider's language, as in QGIS's query builder.
    is_confined: bool = False  # Whether some other data of the project is out of bounds.


def restriction_of(layer: QgsMapLayer, audience: Audience) -> Restriction:
    """Raise if the audience's rules do not fit the layer."""
    if audience.layers is None:
        return Restriction()
    grant = audience.layers[layer.id()]
    condition = (grant.filter or "").strip()
    check_rules(layer, grant.hidden or (), condition)
    hidden = frozenset(_hidden(layer, audience) if isinstance(layer, QgsVectorLayer) else ())
    return Restriction(hidden, condition, is_confined=True)


def check_rules(layer: QgsMapLayer, hidden: Iterable[str], condition: str) -> None:
    """Raise if they name a field that the layer lacks."""
    names = layer.fields().names() if isinstance(layer, QgsVectorLayer) else []
    if missing := [each for each in hidden if each not in names]:
        raise UserError(tr("It has no field “{field}” to hide.", field=missing[0]))
    if condition:
        _check_filter(layer, condition)


def _check_filter(layer: QgsMapLayer, condition: str) -> None:
    expression = QgsExpression(condition)
    if not isinstance(layer, QgsVectorLayer) or expression.hasParserError():
        raise _refused_filter(expression.parserErrorString().strip() or layer.providerType())
    known = {each.lower() for each in layer.dataProvider().fields().names()}
    if unknown := sorted(c for c in expression.referencedColumns() if c.lower() not in known):
        raise UserError(
            tr("Its filter names “{field}”, which its data source lacks.", field=unknown[0])
        )


def _refused_filter(reason: str) -> UserError:
    return UserError(tr("Its filter cannot be used ({reason}).", reason=reason))


def apply_filter(copy: QgsMapLayer, condition: str) -> None:
    own = copy.subsetString().strip()
    if copy.providerType() == "spatialite" or copy.storageType() in ("GPKG", "SQLite"):
        condition = _QUOTED.sub(_in_backticks, condition)
    wanted = f"({own}\n) AND ({condition}\n)" if own else condition
    if not (set_subset(copy, wanted) and copy.subsetString() == wanted and copy.isValid()):
        raise _refused_filter("; ".join(copy.dataProvider().errors()) or copy.providerType())


def _in_backticks(found: re.Match[str]) -> str:
    """SQLite takes a renamed column's name in double quotes for text, and could let all pass."""
    name = found["name"]
    return found[0] if name is None else "`{}`".format(name.replace('""', '"').replace("`", "``"))


def _hidden(layer: QgsVectorLayer, audience: Audience) -> set[str]:
    """Return the chosen fields, and those that are joined or computed from something hidden."""
    grants = audience.layers or {}
    hidden = set(grants[layer.id()].hidden or ())
    auxiliary = layer.auxiliaryLayer()
    joins = []
    for join in layer.vectorJoins():
        joined = join.joinLayer()
        if joined is None or (auxiliary is not None and auxiliary.id() == joined.id()):
            continue
        names = {each.name(): join.prefixedFieldName(each) for each in joined.fields()}
        grant = grants.get(joined.id())
        closed = set(names) if grant is None or grant.filter else _hidden(joined, audience)
        closed = set(names) if join.joinFieldName() in closed else closed
        hidden.update(names[each] for each in closed & names.keys())
        joins.append((join.targetFieldName(), set(names.values())))
    while True:
        more = with_computed(layer, hidden, is_confined=True)
        more.update(*(names for target, names in joins if target in hidden))
        if more == hidden:
            return hidden & set(layer.fields().names())
        hidden = more


def with_computed(layer: QgsVectorLayer, hidden: set[str], *, is_confined: bool) -> set[str]:
    secrets = Secrets(layer, hidden, is_confined=is_confined)
    return hidden | {
        name for name, text in virtual_fields(layer).items() if secrets.read_by([text])
    }


class Secrets:
    """Finds the hidden fields, and the ways to other data, that expressions use."""

    def __init__(self, layer: QgsMapLayer, hidden: Iterable[str], *, is_confined: bool) -> None:
        self._is_confined = is_confined
        # QGIS finds a field in any letter case, and by its alias.
        self._names = {
            spelling.lower(): name
            for name in hidden
            if layer.fields().indexOf(name) >= 0
            for spelling in (name, layer.fields().field(name).alias())
            if spelling
        }

    def read_by(self, texts: Iterable[str]) -> str:
        """Return the first that is used, if any. Each text is an expression or a field's name."""
        if not (self._names or self._is_confined):
            return ""
        return next((found for text in texts for found in self._within(text)), "")

    def drawn_by(self, layer: QgsMapLayer) -> str:
        """QGIS has no full list of what a style reads, so every text in it is looked at."""
        if not (self._is_confined and isinstance(layer, QgsVectorLayer)):
            return ""
        parts = _Category.Symbology | _Category.Diagrams
        parts |= _Category.Labeling if layer.labelsEnabled() else _Category.Symbology
        layer.exportNamedStyle(style := QDomDocument(), QgsReadWriteContext(), parts)
        return self.read_by(dict.fromkeys(_texts(style.toString(-1).partition("<qgis")[2])))

    def _within(self, text: str) -> Iterator[str]:
        lowered = text.strip().lower()
        if lowered in self._names:
            yield self._names[lowered]
        if "(" in text or '"' in text or any(name in lowered for name in self._names):
            expression = QgsExpression(text)
            for column in sorted(expression.referencedColumns()):
                if column == QgsFeatureRequest.ALL_ATTRIBUTES:
                    yield from self._names.values()
                elif column.lower() in self._names:
                    yield self._names[column.lower()]
            if self._is_confined:
                roaming = filter(_is_roaming, sorted(expression.referencedFunctions()))
                yield from (f"{each}()" for each in roaming)


def _texts(style_after_root_name: str) -> Iterator[str]:
    def within(document: str) -> Iterator[str]:
        for node in xml_reader.parse(document).iter():
            for text in (node.text or "", *(v for k, v in node.items() if k not in _CAPTIONS)):
                # A callout's symbol is a document inside an attribute.
                yield from within(text) if text.startswith("<symbol ") else (text,)

    return within(f"<qgis{style_after_root_name}")


def _is_roaming(function: str) -> bool:
    return (
        function.startswith(_ROAMING_PREFIXES)
        or function in _ROAMING_NAMES
        or function in _aggregates()
    )


@cache
def _aggregates() -> frozenset[str]:
    groups = ("Aggregates", "Custom")  # A function written in Python may read anything.
    return frozenset(f.name() for f in QgsExpression.Functions() if f.group() in groups)
