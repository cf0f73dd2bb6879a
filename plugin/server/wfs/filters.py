"""The filters that clients write in place of BBOX and RESOURCEID. Any other is refused."""

from __future__ import annotations

from typing import NamedTuple

from ...standard import xml_reader
from ...standard.ows import Code, OwsError
from ...standard.xml_reader import Element, child, local_name, text
from ..exchange import quoted
from ..ports import GEOMETRY_PROPERTY


class Filter(NamedTuple):
    """Texts as in the key-value form: four numbers and perhaps a CRS, or resource ids."""

    box: list[str]
    ids: list[str]


def parse_filter(source: str) -> Filter:
    if source.startswith("(") and source.endswith(")"):
        source = source[1:-1]
    try:
        root = xml_reader.parse(source)
    except xml_reader.XmlError as error:
        raise OwsError(
            Code.OPERATION_PARSING_FAILED,
            "FILTER must be well-formed XML that declares no entities.",
            "filter",
        ) from error
    operators = list(root)
    names = {local_name(each) for each in operators}
    if local_name(root) != "Filter" or not operators:
        raise _invalid("FILTER must be a Filter element that holds an operator.")
    if names == {"ResourceId"}:
        return Filter([], [each.get("rid", "") for each in operators])
    if names == {"BBOX"} and len(operators) == 1:
        return Filter(_envelope(operators[0]), [])
    raise OwsError(
        Code.OPTION_NOT_SUPPORTED,
        f"The filter {quoted(', '.join(sorted(names)))} is not supported; "
        "use one BBOX, or ResourceId.",
        "filter",
    )


def _envelope(operator: Element) -> list[str]:
    name = text(operator, "ValueReference") or text(operator, "PropertyName")
    if name and name.rpartition(":")[2] != GEOMETRY_PROPERTY:
        raise _invalid(f"{quoted(name)} is not a geometry property.")
    envelope = child(operator, "Envelope")
    if envelope is not None:
        numbers = f"{text(envelope, 'lowerCorner')} {text(envelope, 'upperCorner')}".split()
    elif (envelope := child(operator, "Box")) is not None:  # GDAL writes GML 2 here.
        numbers = text(envelope, "coordinates").replace(",", " ").split()
    if envelope is None or len(numbers) != 4:
        raise _invalid("BBOX must hold an Envelope with two corners.")
    crs = envelope.get("srsName")
    return [*numbers, crs] if crs else numbers


def _invalid(message: str) -> OwsError:
    return OwsError(Code.INVALID_PARAMETER, message, "filter")
