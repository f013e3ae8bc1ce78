"""Random effects, from which a `dcsae.Model` is put together.

Subclass `Series`, `Markov` or `AreaField` to add one.
"""

from dcsae.effects.ar1 import AR1, Exponential
from dcsae.effects.area import Area
from dcsae.effects.area_field import AreaField
from dcsae.effects.base import Effect, Guess
from dcsae.effects.group import Group
from dcsae.effects.heteroskedastic import HeteroskedasticAR1
from dcsae.effects.independent import Independent
from dcsae.effects.markov import Markov
from dcsae.effects.period import Period
from dcsae.effects.random_walk import RandomWalk
from dcsae.effects.season import Season
from dcsae.effects.series import Series
from dcsae.effects.space_time import SpaceTime
from dcsae.effects.spatial import BYM2, SAR, Leroux
from dcsae.effects.spline import Spline
from dcsae.effects.stratum import Stratum
from dcsae.likelihood.base import Parameter

__all__ = [
    "AR1",
    "BYM2",
    "SAR",
    "Area",
    "AreaField",
    "Effect",
    "Exponential",
    "Group",
    "Guess",
    "HeteroskedasticAR1",
    "Independent",
    "Leroux",
    "Markov",
    "Parameter",
    "Period",
    "RandomWalk",
    "Season",
    "Series",
    "SpaceTime",
    "Spline",
    "Stratum",
]
