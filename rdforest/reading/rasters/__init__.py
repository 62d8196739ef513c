"""Rasters in the formats of a GIS, and netCDF maps."""
