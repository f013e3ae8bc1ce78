"""`check_part` passes every sound part, and names the fault of each broken one."""

import inspect
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from numba import carray
from scipy import special

import dcsae
from dcsae import effects as e
from dcsae import families
from dcsae.solvers.area_counts import AreaCounts
from dcsae.testing import PartError, check_part
from tests.parts.cases import AR2, ExponentialField, SecondOrderWalk
from tests.parts.test_families import Geometric, Rounded
from tests.table.tables import count_table, normal_table


class Varying(e.Independent):
    """Inherits a PyMC form that was written for a constant variance, and must not use it."""

    def variance(self, values, time, math):
        return values[0] * (1 + time**2)


class Slower(e.AR1):
    """Likewise for the compiled steps of an autoregression."""

    def carry(self, values, first, second, math):
        return values[1] ** (2 * (second - first))


class Retitled(families.Normal):
    title = "Gaussian"


SOUND = [
    *(e.Area("slope"), e.AR1(name="a"), e.Exponential(), e.RandomWalk(), e.Independent()),
    *(e.HeteroskedasticAR1(), e.Spline(), e.Season(), e.Stratum(), e.Group(by="region")),
    *(e.BYM2(), e.Leroux(), e.SAR(), e.SpaceTime(stationary=False), e.Period(process="ar1")),
    *(families.Normal(), families.Binomial(), families.Poisson(), families.NegativeBinomial()),
    *(AR2(), ExponentialField(coordinates=["x", "y"]), e.Period(process=SecondOrderWalk())),
    *(Varying(), Slower(), Geometric(), Rounded(), Retitled()),
]


def test_no_built_in_part_is_left_out():
    exported = [getattr(home, name) for home in (e, families) for name in home.__all__]
    parts = {k for k in exported if issubclass(k, dcsae.parts.Part) and not inspect.isabstract(k)}
    assert parts <= {type(part) for part in SOUND}


@pytest.mark.parametrize("part", SOUND, ids=repr)
def test_a_sound_part_passes(part):
    check_part(part)


def test_a_part_is_checked_on_the_table_that_it_needs():
    class ByHeight(ExponentialField):
        distances = property(lambda self: abs(self.heights - self.heights[:, None]))

        @property
        def heights(self):
            return self.panel.column("height").groupby(self.panel.area).first().to_numpy()

    with pytest.raises(dcsae.InputError, match="no column 'height'"):
        check_part(ByHeight())
    check_part(ByHeight(), pd.DataFrame({"area": [*"abcdef"], "time": 1, "height": range(6)}))


def changed(base, **members):
    return type(f"Broken{base.__name__}", (base,), members)()


def series(covariance):
    """A series with the parameters of an autoregression."""

    def method(self, values, first, second, math):
        return covariance(values[0], values[1], second - first, math)

    return changed(e.Series, parameters=e.AR1.parameters, covariance=method)


def one_parameter(*arguments, **keywords):
    parameter = e.Parameter("s", *arguments, **keywords)
    return changed(e.RandomWalk, parameters=lambda self, guess: [parameter])


def moves_with_half_the_slope(self, before, after, continues):
    law = e.AR1.moves(self, before, after, continues)
    return lambda values: law(values) * np.array([1.0, 1.0, 0.5])[:, None, None]


def poisson_with(gain=1.0, slope=1.0):
    def density(y, size, own, at, nodes, count):
        for node in carray(nodes, count):
            node.gain = gain * (y * node.step - size * np.exp(at) * np.expm1(node.step))
            node.slope = slope * (y - size * np.exp(at + node.step))
        return y * at - size * np.exp(at)

    return {"density": staticmethod(density)}


class ZeroInflated(families.Poisson):
    """A fifth of the counts are 0 whatever the rate. Its methods agree with each other."""

    @staticmethod
    def density(y, size, own, at, nodes, count):
        extra = np.log(0.25) if y == 0 else -np.inf
        here = np.logaddexp(extra, y * at - size * np.exp(at))
        for node in carray(nodes, count):
            plain = y * (at + node.step) - size * np.exp(at + node.step)
            node.gain = np.logaddexp(extra, plain) - here
            node.slope = np.exp(plain - here - node.gain) * (y - size * np.exp(at + node.step))
        return here + np.log(0.8)

    def tail(self, first, size, own, at):
        return 0.8 * special.gammainc(first, size * np.exp(at))

    def draw(self, mean, size, own, rng):
        return super().draw(mean, size, own, rng) * (rng.random(len(mean)) < 0.8)


class StudentT(families.Family):
    name, title, options, is_normal = "t", "Student t", families.Normal.options, True
    direct, direct_variance = families.Normal.direct, families.Normal.direct_variance
    rough, draw, observe = families.Normal.rough, families.Normal.draw, families.Normal.observe


DISPERSION = families.NegativeBinomial.parameters
# A model refuses these too.
REFUSED = [
    (series(lambda v, r, lag, _: v**2 * r**lag), "not linear in the variance sigma2_e"),
    (series(lambda v, r, lag, _: v * np.where(lag > 0, r, 1)), "negative eigenvalue"),
    (series(lambda v, r, lag, _: v * np.where(lag > 2, np.nan, r**lag)), "not finite"),
    (series(lambda v, r, lag, _: v * np.exp(-lag / lag.max())), "depends on the other pairs"),
    (changed(e.AR1, carry=lambda s, v, a, b, m: 1 / (1 + b - a)), "no Markov chain"),
    (changed(e.AR1, covariance=lambda s, v, a, b, m: v[0] * (a == b)), "no Markov chain"),
    (changed(e.AR1, moves=moves_with_half_the_slope), "wrong gradient by rho"),
    (e.Period(process=series(lambda v, r, lag, _: v**2 * r**lag)), "not linear"),
    (changed(e.Effect, parameters=e.Area.parameters), "must subclass Series or Markov"),
    (changed(e.AR1, parameters=DISPERSION), "is a method"),
    (one_parameter("sd", 1.0), "of a kind in variance"),
    (one_parameter("variance", 0.0), "start inside its range"),
    (one_parameter("variance", 1.0, idle_without=("t",)), "refers to 't'"),
    (StudentT(), "StudentT cannot be fitted"),
    (changed(families.Normal, observe=lambda *_: None), "cannot be fitted"),
    (changed(families.Normal, log_density=lambda *_: None), "cannot be fitted"),
    (changed(families.Normal, link=families.Poisson.link), "cannot be fitted"),
    (ZeroInflated(), "a count of 0 is not concave"),
    (changed(families.Poisson, **poisson_with(gain=1.01)), "node.gain"),
    (changed(families.Poisson, **poisson_with(slope=1.01)), "node.slope is a wrong gradient"),
    (changed(families.Poisson, **poisson_with(), parameters=DISPERSION), "node.by_own"),
    (changed(families.Poisson, density=poisson_with()["density"].__func__), "static method"),
    (changed(families.Poisson, constant=lambda s, y, size, own: (0 * y, 0.0)), "miss 1"),
    (changed(families.Poisson, parameters=lambda self, guess: []), "not a method"),
    (changed(families.NegativeBinomial, parameters=2 * DISPERSION), "at most one"),
    (changed(families.Poisson, link=None), "needs the class attributes link"),
    (changed(Geometric, rough=lambda s, y, size: (y, 1e-4 + 0 * y)), "hurdle, or rough"),
    *(
        (changed(Geometric, **{name: getattr(families.Poisson, name)}), f": {name}")
        for name in ("tail", "hurdle", "draw", "direct_variance", "pymc_density", "observe")
    ),
]


@dataclass
class Unsaveable(e.RandomWalk):
    shape: object = np.exp


BROKEN = [
    (series(lambda v, r, lag, _: v * r**lag / (1 - r**2)), "not finite at .*rho=-1"),
    (series(lambda v, r, lag, _: v * (r if r > 0 else 0) ** lag), "PyMC form cannot be built"),
    (series(lambda v, r, lag, m: v * r**lag * (1 + (m is np))), "and its PyMC form disagree"),
    (changed(e.Leroux, colour=e.BYM2.colour), "and its PyMC form disagree"),
    (
        changed(AR2, with_slopes=lambda s, f: lambda v: np.array([f(v), *np.ones((3, 1)) * f(v)])),
        "wrong gradient by pacf1",
    ),
    (Unsaveable(), "cannot be saved"),
    (e.Markov, "missing the methods carry, parameters, variance"),
    (e.AR1, "takes an instance"),
]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(("part", "fault"), REFUSED + BROKEN, ids=lambda each: str(each)[:40])
def test_a_broken_part_fails(part, fault):
    with pytest.raises(PartError, match=fault):
        check_part(part)


@pytest.mark.parametrize(("part", "fault"), REFUSED, ids=lambda each: str(each)[:40])
def test_a_model_refuses_a_part_that_would_give_a_wrong_number(part, fault):
    table, options = normal_table(), {"variance": "v", "effects": [e.Area()], "family": part}
    if isinstance(part, e.Effect):
        options |= {"effects": [part], "family": "normal"}
    if isinstance(part, families.CountFamily):
        table = count_table().eval("y = cases * (cases % 3)")
        options = {"exposure": "n", "effects": [e.Area()], "family": part}
    with pytest.raises(dcsae.InputError, match=fault):
        dcsae.Model("y ~ x", table, area="area", time="year", **options)


def test_a_range_that_is_summed_by_the_shortcut_for_linear_families_fails(monkeypatch):
    monkeypatch.setattr("dcsae.families.counts.is_built_in", lambda density: True)
    with pytest.raises(PartError, match="a count of 0 to 2 is not concave"):
        check_part(Rounded())


def test_a_likelihood_of_counts_that_is_off_fails(monkeypatch):
    exact = AreaCounts._exact
    monkeypatch.setattr(AreaCounts, "_exact", lambda self, at: (exact(self, at)[0] + 0.01, None))
    with pytest.raises(PartError, match="disagrees with quadrature"):
        check_part(families.Poisson())


def test_a_family_with_a_new_density_does_not_split_counts_as_its_parent_would():
    sample = families.base.Sample(np.ones(3), np.ones(3), 0.0)
    with pytest.raises(ValueError, match="no method split"):
        Geometric().split(sample, 0.5, np.random.default_rng(0))
