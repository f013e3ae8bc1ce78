"""Distributions of the response. A model's ``family`` is one of these, or its name."""

from dcsae.families.base import Family
from dcsae.families.binomial import Binomial
from dcsae.families.counts import CountFamily
from dcsae.families.negative_binomial import NegativeBinomial
from dcsae.families.normal import Normal
from dcsae.families.poisson import Poisson

__all__ = ["Binomial", "CountFamily", "Family", "NegativeBinomial", "Normal", "Poisson"]
