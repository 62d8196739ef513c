"""Where records go: a netCDF file, or memory."""
