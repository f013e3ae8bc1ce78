"""Saving fits as netCDF. The format is described in docs/saving.md."""

from dcsae.storage.reading import load
from dcsae.storage.writing import save

__all__ = ["load", "save"]
