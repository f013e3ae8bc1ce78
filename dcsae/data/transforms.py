"""Where release 0.2's pattern for a family found its link."""

from dcsae.families.links import TRANSFORMS

__all__ = ["TRANSFORMS"]
