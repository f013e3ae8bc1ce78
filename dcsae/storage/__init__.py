"""Saving fits as netCDF. The format is described in docs/saving.md."""
