"""Private: the plugin inside QGIS."""
