"""The names that the WFS writes."""

from __future__ import annotations

VERSION = "2.0.0"
GML_FORMAT = "application/gml+xml; version=3.2"
