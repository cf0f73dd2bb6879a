"""DescribeFeatureType and GetFeature, from key-value pairs to validated requests."""

from __future__ import annotations

import re
from dataclasses import dataclass

from ...standard.axis import is_swapped
from ...standard.box import Box
from ...standard.crs import CrsName, Spelling, spell_crs
from ...standard.ows import Code, OwsError, Service
from ..exchange import Parameters, quoted, read_box, read_crs
from ..ports import GEOMETRY_PROPERTY, Catalogue, FeatureQuery, FeatureType, Field
from .filters import Filter, parse_filter
from .vocabulary import GML_FORMAT, VERSION

_VERSIONS = {VERSION: None, "2.0.2": None}
# Without spaces and plus signs, which clients escape in every possible way.
_GML_FORMATS = re.compile(
    r"application/gmlxml;version=3\.2(\.1)?|text/xml;subtype=gml/3\.2(\.1)?|gml32"
)
_FEATURE_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,18}")
# Ignoring one of these would give a wrong answer that looks right.
_UNSUPPORTED = ("sortBy", "storedQuery_id", "aliases", "cql_filter")


@dataclass(frozen=True)
class GetFeature:
    feature_type: FeatureType
    query: FeatureQuery
    srs: CrsName  # As the answer spells it.
    hits_only: bool


def parse_describe_feature_type(parameters: Parameters, catalogue: Catalogue) -> list[FeatureType]:
    _check_version_and_format(parameters)
    return _named_types(parameters, catalogue) or list(catalogue.feature_types.values())


def parse_get_feature(parameters: Parameters, catalogue: Catalogue) -> GetFeature:
    _check_version_and_format(parameters)
    for key in _UNSUPPORTED:
        if parameters.get(key):
            raise OwsError(Code.OPTION_NOT_SUPPORTED, f"{key} is not supported.", key)
    locator, selection = _selection(parameters)
    feature_type = _queried_type(parameters, selection.ids, catalogue)
    srs = _answer_crs(parameters, feature_type, catalogue)
    count_key = "count" if parameters.get("count") else "maxFeatures"
    query = FeatureQuery(
        crs=srs.id,
        fields=_fields(parameters, feature_type),
        start=parameters.integer("startIndex", 0) if parameters.get("startIndex") else 0,
        count=parameters.integer(count_key, 0) if parameters.get(count_key) else None,
        box=_box(selection.box, feature_type, catalogue, locator) if selection.box else None,
        ids=_feature_numbers(selection.ids, feature_type) if selection.ids else None,
    )
    hits_only = parameters.choice("resultType", {"results": False, "hits": True}, "results")
    return GetFeature(feature_type, query, srs, hits_only)


def _check_version_and_format(parameters: Parameters) -> None:
    parameters.choice("version", _VERSIONS)
    asked = re.sub('[ +"]', "", parameters.get("outputFormat")).lower()
    if asked and not _GML_FORMATS.fullmatch(asked):
        raise parameters.invalid("outputFormat", GML_FORMAT)


def _local_names(parameters: Parameters, key: str) -> list[str]:
    """Read a list of names, each with or without its prefix."""
    names = parameters.get(key).replace(")(", ",").strip("()").split(",")
    return [name.strip().rpartition(":")[2] for name in names if name.strip()]


def _named_types(parameters: Parameters, catalogue: Catalogue) -> list[FeatureType]:
    # The specification itself uses both keys.
    names = _local_names(parameters, "typeNames") or _local_names(parameters, "typeName")
    return _types(names, catalogue, "typeNames")


def _types(names: list[str], catalogue: Catalogue, locator: str) -> list[FeatureType]:
    for name in names:
        if name not in catalogue.feature_types:
            raise OwsError(
                Code.INVALID_PARAMETER, f"There is no feature type {quoted(name)}.", locator
            )
    return [catalogue.feature_types[name] for name in dict.fromkeys(names)]


def _queried_type(parameters: Parameters, ids: list[str], catalogue: Catalogue) -> FeatureType:
    types = _named_types(parameters, catalogue) or _types(
        [each.rpartition(".")[0] or each for each in ids], catalogue, "resourceId"
    )
    if not types:
        raise OwsError(Code.MISSING_PARAMETER, "The parameter typeNames is missing.", "typeNames")
    if len(types) > 1:
        raise OwsError(
            Code.OPTION_NOT_SUPPORTED, "Ask for one feature type at a time.", "typeNames"
        )
    return types[0]


def _selection(parameters: Parameters) -> tuple[str, Filter]:
    """Return the key that selects features, and what it says."""
    keys = [key for key in ("bbox", "resourceId", "featureId", "filter") if parameters.get(key)]
    if len(keys) > 1:
        raise OwsError(Code.INVALID_PARAMETER, f"{' and '.join(keys)} exclude each other.", keys[1])
    key = keys[0] if keys else "bbox"
    if key == "filter":
        return key, parse_filter(parameters.get(key))
    values = parameters.items(key)
    return key, Filter(values, []) if key == "bbox" else Filter([], values)


def _answer_crs(parameters: Parameters, feature_type: FeatureType, catalogue: Catalogue) -> CrsName:
    if not parameters.get("srsName"):
        return spell_crs(feature_type.crs, Spelling.URN)
    asked = read_crs(parameters.get("srsName"), catalogue, "srsName")
    # Readers disagree on the order of `EPSG:n`, so the answer says the same without doubt.
    return spell_crs(
        asked.id, Spelling.GML_URL if asked.spelling is Spelling.SHORT else asked.spelling
    )


def _fields(parameters: Parameters, feature_type: FeatureType) -> tuple[Field, ...]:
    fields = feature_type.source.fields
    names = set(_local_names(parameters, "propertyName"))
    if not names:
        return fields
    if unknown := names - {GEOMETRY_PROPERTY, *(field.name for field in fields)}:
        raise OwsError(
            Code.INVALID_PARAMETER, f"There is no property {quoted(min(unknown))}.", "propertyName"
        )
    return tuple(field for field in fields if field.name in names)


def _box(
    values: list[str], feature_type: FeatureType, catalogue: Catalogue, locator: str
) -> tuple[Box, str]:
    if feature_type.source.geometry_type is None:
        raise OwsError(Code.INVALID_PARAMETER, "The feature type has no geometry.", locator)
    crs = spell_crs(feature_type.crs, Spelling.URN)
    if len(values) == 5:
        values, crs = values[:4], read_crs(values[4], catalogue, locator)
    return read_box(values, locator).swapped(is_swapped(Service.WFS, VERSION, crs)), crs.id


def _feature_numbers(ids: list[str], feature_type: FeatureType) -> tuple[int, ...]:
    """An id that cannot be one of this type's matches nothing."""
    split = (each.rpartition(".") for each in ids)
    numbers = {
        int(number)
        for name, _, number in split
        if name == feature_type.name and _FEATURE_NUMBER.fullmatch(number)
    }
    return tuple(sorted(number for number in numbers if abs(number) < 2**63))
