"""Any likelihood: its parameters, its maximum and its profiles. Nothing here knows a model."""

from dcsae.likelihood.base import Parameter

__all__ = ["Parameter"]  # families that follow the pattern of release 0.2 import it from here
