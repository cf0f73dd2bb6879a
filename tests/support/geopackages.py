"""Reading a GeoPackage with GDAL."""

from osgeo import ogr


def read_tables(path):
    """Return each table's rows: dictionaries of the fields, the `geometry` and its `crs`."""
    dataset, tables = ogr.Open(str(path)), {}
    for layer in dataset:
        reference = layer.GetSpatialRef()
        crs = reference and f"EPSG:{reference.GetAuthorityCode(None)}"
        tables[layer.GetName()] = [
            {
                **feature.items(),
                "geometry": feature.geometry() and feature.geometry().Clone(),
                "crs": crs,
            }
            for feature in layer
        ]
    return tables


def read_table(path, name):
    return read_tables(path)[name]
