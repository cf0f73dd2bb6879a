"""Private: a QGIS project as the server's data."""
