"""Filters, written as a client would."""

from xml.sax.saxutils import escape


def tag(name, /, *content, **attributes):
    written = "".join(f' {key}="{value}"' for key, value in attributes.items())
    return f"<{name}{written}>{''.join(content)}</{name}>"


def ref(name):
    return tag("ValueReference", name)


def literal(value):
    return tag("Literal", escape(str(value)))


def compare(operator, name, value, **attributes):
    return tag(f"PropertyIs{operator}", ref(name), literal(value), **attributes)


def envelope(west, south, east, north, crs="EPSG:3067"):
    corners = tag("lowerCorner", f"{west} {south}"), tag("upperCorner", f"{east} {north}")
    return tag("Envelope", *corners, srsName=crs)


def polygon(positions, crs="EPSG:3067"):
    return tag(
        "Polygon", tag("exterior", tag("LinearRing", tag("posList", positions))), srsName=crs
    )


def point(position, crs="EPSG:3067"):
    return tag("Point", tag("pos", position), srsName=crs)
