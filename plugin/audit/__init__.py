"""Does a service meet JHS 180? Needs no QGIS."""
