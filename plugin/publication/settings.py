"""What the user chose about a publication: one versioned JSON document inside the project.

A key that is absent takes its default from QGIS. Layers are keyed by their id, which a rename
leaves alone. Keys that this release does not know are kept.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, TypeVar

from qgis.core import QgsProject

from ..standard.crs import parse_crs
from ..standard.grids import GRID_OF_CRS
from ..standard.messages import UserError, tr

FORMAT_VERSION = 1
DEFAULT_PORT = 8180

_ENTRY = ("jhs180", "settings")


class _BadValueError(ValueError):
    """Its arguments are the path to the key."""


def _key(read: Callable[[Any], object]) -> Any:
    """Declare a stored key, with the function that checks and converts its JSON value."""
    return field(default=None, metadata={"read": read})


def _exactly(kind: type) -> Callable[[Any], Any]:
    def read(value: Any) -> Any:
        if type(value) is not kind:
            raise _BadValueError
        return value

    return read


_text, _flag = _exactly(str), _exactly(bool)


def _port(value: Any) -> int:
    if not 0 <= _exactly(int)(value) <= 65535:
        raise _BadValueError
    return value


def _grids(value: Any) -> tuple[str, ...]:
    names = [parse_crs(_text(each)) for each in _exactly(list)(value)]
    ids = [name.id for name in names if name and name.id in GRID_OF_CRS]
    if not ids or len(ids) < len(names):
        raise _BadValueError
    return tuple(dict.fromkeys(ids))


@dataclass(frozen=True)
class _Section:
    unknown: Mapping[str, Any] = field(default_factory=dict)


_AnySection = TypeVar("_AnySection", bound=_Section)


@dataclass(frozen=True)
class LayerSettings(_Section):
    title: str | None = _key(_text)
    abstract: str | None = _key(_text)
    maps: bool | None = _key(_flag)
    features: bool | None = _key(_flag)


def _layers(value: Any) -> dict[str, LayerSettings]:
    layers = {}
    for layer_id, stored in _exactly(dict)(value).items():
        try:
            layers[layer_id] = _read_section(LayerSettings, stored)
        except _BadValueError as error:
            raise _BadValueError(layer_id, *error.args) from None
    return layers


@dataclass(frozen=True)
class Settings(_Section):
    title: str | None = _key(_text)
    abstract: str | None = _key(_text)
    port: int | None = _key(_port)
    grids: tuple[str, ...] | None = _key(_grids)
    layers: Mapping[str, LayerSettings] | None = _key(_layers)

    def of_layer(self, layer_id: str) -> LayerSettings:
        return (self.layers or {}).get(layer_id, LayerSettings())

    def with_layer(self, layer_id: str, **changes: Any) -> Settings:
        changed = replace(self.of_layer(layer_id), **changes)
        return replace(self, layers={**(self.layers or {}), layer_id: changed})


def load_settings(project: QgsProject) -> Settings:
    text, _ = project.readEntry(*_ENTRY)
    return _parse(text) if text.strip() else Settings()


def save_settings(project: QgsProject, settings: Settings) -> None:
    """Store the settings, unless that would overwrite ones that cannot be read."""
    if load_settings(project) != settings:
        document = {"version": FORMAT_VERSION, **_write_section(settings)}
        project.writeEntry(*_ENTRY, json.dumps(document, sort_keys=True))
        project.setDirty(True)


def _parse(text: str) -> Settings:
    try:
        document = json.loads(text)
        version = _exactly(dict)(document).pop("version", None)
        if type(version) is not int or version < 1:
            raise _BadValueError("version")
        if version > FORMAT_VERSION:
            raise UserError(
                tr(
                    "The project's publishing settings were saved by a newer release of the "
                    "plugin. Update the plugin; the settings were left untouched."
                )
            )
        return _read_section(Settings, document)
    except (ValueError, RecursionError) as error:
        raise UserError(
            tr(
                "The project's publishing settings are damaged ({place}). Open an earlier copy "
                "of the project; the settings were left untouched.",
                place="/".join(map(str, error.args)) or "JSON",
            )
        ) from error


def _read_section(kind: type[_AnySection], stored: Any) -> _AnySection:
    unknown, values = dict(_exactly(dict)(stored)), {}
    for key in fields(kind):
        if "read" in key.metadata and (value := unknown.pop(key.name, None)) is not None:
            try:
                values[key.name] = key.metadata["read"](value)
            except _BadValueError as error:
                raise _BadValueError(key.name, *error.args) from None
    return kind(unknown, **values)


def _write_section(section: _Section) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {name: plain(each) for name, each in value.items()}
        return _write_section(value) if isinstance(value, _Section) else value

    values = {key.name: getattr(section, key.name) for key in fields(section) if key.metadata}
    return {**section.unknown, **{k: plain(v) for k, v in values.items() if v is not None}}
