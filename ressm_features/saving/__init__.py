"""Fitted models as netCDF files. ``docs/saved-models.md`` describes the format."""
