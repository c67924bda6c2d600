"""The labelled dataset: its layout, its netCDF file and its CSV table."""
