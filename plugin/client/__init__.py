"""Private: someone else's service. Nothing here needs QGIS."""
