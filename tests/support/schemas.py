"""Validation against the official schemas."""

import tempfile
from pathlib import Path

from lxml import etree

from .shared import shared


def _schema(name):
    # Not cached: kept across QGIS's own use of libxml2, a schema crashed the 3.44 run.
    return etree.XMLSchema(file=str(shared(f"schemas/{name}")))


def valid(content, schema):
    """Return the root of a document that is valid against a schema of the shared folder."""
    root = etree.fromstring(content)
    _schema(schema).assertValid(root)
    return root


def valid_by_dtd(content):
    """Return the root of a document that is valid by its own DOCTYPE, with its internal subset."""
    local = str(shared("schemas/schemas.opengis.net")).encode()
    content = content.replace(b'SYSTEM "http://schemas.opengis.net', b'SYSTEM "' + local, 1)
    return etree.fromstring(content, etree.XMLParser(dtd_validation=True))


_WFS = "http://www.opengis.net/wfs"
# By the GML that the application schema imports.
_IMPORTS = {
    "gml/3.2.1": {f"{_WFS}/2.0": "schemas.opengis.net/wfs/2.0/wfs.xsd"},
    "gml/3.1.1": {"urn:jhs180:entry": "entry/wfs-1.1.0.xsd"},
    "gml/2.1.2": {
        "http://www.opengis.net/gml": "schemas.opengis.net/gml/2.1.2/feature.xsd",
        "http://www.opengis.net/ogc": "schemas.opengis.net/filter/1.0.0/filter.xsd",
        _WFS: "schemas.opengis.net/wfs/1.0.0/WFS-basic.xsd",
    },
}


def valid_features(content, application_schema):
    """Return the root of an answer that is valid against the service's own schema."""
    official = next(each for key, each in _IMPORTS.items() if key.encode() in application_schema)
    imports = "".join(
        f'<import namespace="{name}" schemaLocation="{shared("schemas/" + path)}"/>'
        for name, path in official.items()
    )
    with tempfile.TemporaryDirectory() as folder:
        own = Path(folder, "own.xsd")
        own.write_bytes(application_schema)
        namespace = etree.fromstring(application_schema).get("targetNamespace")
        wrapper = f"""<schema xmlns="http://www.w3.org/2001/XMLSchema">{imports}
            <import namespace="{namespace}" schemaLocation="{own}"/></schema>"""
        schema = etree.XMLSchema(etree.fromstring(wrapper))
    root = etree.fromstring(content)
    schema.assertValid(root)
    for feature in root.iterfind(".//{*}member/*"):  # A member's content is checked only laxly.
        schema.assertValid(feature)
    return root
