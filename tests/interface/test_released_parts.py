"""Parts that were written as an earlier manual taught keep their meaning."""

from importlib import import_module

import pytest

import dcsae
from dcsae.effects import Parameter, Series
from tests.table.tables import normal_table


class WithOwnMembers(Series):
    """Its settings and helpers have names that the package might want for itself."""

    def __init__(self, name="short", law=2.0):
        self.name, self.law = name, law

    def parameters(self, guess):
        variance = Parameter(f"s2_{self.name}", "variance", guess.variance, guess.variance)
        return [variance, Parameter("share", "fraction", 0.0)]

    def matrix(self, lags, math):
        return math.exp(-lags / self.law)

    def covariance(self, values, first, second, math):
        return values[0] * (values[1] + (1 - values[1]) * self.matrix(second - first, math))


class WithAFixedName(WithOwnMembers):
    name, law, __init__ = "cycle", 2.0, Series.__init__


def fitted(effect, **fixed):
    columns = {"area": "area", "time": "year", "variance": "v"}
    model = dcsae.Model("y ~ x", normal_table(8, range(6)), effects=[effect], **columns)
    return model.fit("limit", fixed=fixed, seed=1)


@pytest.mark.parametrize(
    ("kind", "name"), [(WithOwnMembers, "s2_short"), (WithAFixedName, "s2_cycle")]
)
def test_an_effects_own_members_are_left_alone(kind, name, tmp_path):
    fit = fitted(kind(), **{name: 0.2})
    assert fit.vcov.index.tolist() == ["Intercept", "x", name, "share"]
    fit.save(path := tmp_path / "fit.nc")
    assert dcsae.load(path).predict().equals(fit.predict())


def test_a_fit_whose_part_has_renamed_a_parameter_is_refused(tmp_path, monkeypatch):
    fitted(WithOwnMembers(), s2_short=0.2).save(path := tmp_path / "fit.nc")
    monkeypatch.setattr(WithOwnMembers, "named", lambda self, name: name.upper())
    with pytest.raises(dcsae.InputError, match="name their parameters otherwise"):
        dcsae.load(path)


@pytest.mark.parametrize(
    ("module", "names"),
    [
        ("arrays", "Floats"),
        ("data.transforms", "TRANSFORMS"),
        ("families.counts", "HURDLE_NODES CountFamily"),
        ("families.poisson", "Poisson"),
        ("kernels", "kernel"),
        ("likelihood", "Parameter"),
        ("solvers.counts", "expm1 log1p"),
    ],
)
def test_what_the_pattern_for_a_family_imported_is_still_there(module, names):
    assert set(names.split()) <= set(dir(import_module(f"dcsae.{module}")))
