"""A fit as a netCDF file, and as ArviZ's groups."""
