"""Rasters, written and read by GDAL alone."""

import numpy as np
from osgeo import gdal, osr

_TYPES = {"uint8": gdal.GDT_Byte, "int16": gdal.GDT_Int16, "float32": gdal.GDT_Float32}


def write_raster(path, cells, epsg, corner_and_size, describe=lambda number, band: None):
    bands, rows, cols = cells.shape
    west, north, side = corner_and_size
    dataset = gdal.GetDriverByName("GTiff").Create(
        str(path), cols, rows, bands, _TYPES[cells.dtype.name]
    )
    reference = osr.SpatialReference()
    reference.ImportFromEPSG(epsg)
    dataset.SetSpatialRef(reference)
    dataset.SetGeoTransform((west, side, 0, north, 0, -side))
    dataset.WriteRaster(0, 0, cols, rows, cells.tobytes())
    for number in range(1, bands + 1):
        describe(number, dataset.GetRasterBand(number))
    return path


def cells_of(source):
    dataset = source if isinstance(source, gdal.Dataset) else gdal.Open(str(source))
    cells = np.frombuffer(dataset.ReadRaster(buf_type=gdal.GDT_Float64), "f8")
    return cells.reshape(-1, dataset.RasterYSize, dataset.RasterXSize)


def same(one, other):
    return np.array_equal(one, other, equal_nan=True)
