"""Plots of a fit. Each function returns a matplotlib figure, and leaves pyplot's state alone."""

from dcsae.plots.areas import intervals, series
from dcsae.plots.checks import direct_comparison, residuals
from dcsae.plots.clones import convergence, estimates_by_clones
from dcsae.plots.likelihood import profiles
from dcsae.plots.maps import area_map
from dcsae.plots.structure import cluster_choice, curves

__all__ = [
    "area_map",
    "cluster_choice",
    "convergence",
    "curves",
    "direct_comparison",
    "estimates_by_clones",
    "intervals",
    "profiles",
    "residuals",
    "series",
]
