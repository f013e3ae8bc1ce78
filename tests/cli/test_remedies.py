"""For each kind of doubt: do as its text says, and the doubt is gone."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dcsae
from dcsae.prediction.row_laws import RowLaws
from tests.checks.test_doubts import count_table
from tests.hard import tables
from tests.shared import shared_csv, shared_path
from tests.table.tables import normal_table

NORMAL, PANEL = "--area area --variance v", "--area area --variance v --time year"
RATES = "--area area --family poisson --exposure n"
COUNTS = f"{RATES} --time time"
VALUE = r"""(?:'[^']*'|"[^"]*"|[^\s,()'"-][^\s,()]*(?<![.;]))"""


class Run:
    """A command on a table, which each way of following a doubt changes and runs again."""

    def __init__(self, command, table, formula, flags):
        self.command, self.table, self.formula, self.flags = command, table, formula, flags
        self.again()

    def again(self):
        self.table.to_csv("table.csv", index=False)
        model = "rao-yu" if "--time " in self.flags else "fay-herriot"
        line = f"fit {model} table.csv --formula {shlex.quote(self.formula)} {self.flags}"
        # Another seed each time, as a user would have.
        self.seed = getattr(self, "seed", 0) + 1
        code, _, error = self.command(
            f"{line} --clones limit --seed {self.seed} --no-report --out o"
        )
        assert code == 0, error
        self.doubts = json.loads(Path("o/fit.json").read_text())["doubts"]

    def doubt(self, words):
        found = [doubt for doubt in self.doubts if words in doubt]
        assert len(found) == 1, self.doubts
        return found[0]

    def ends(self, words, *, adding="", dropping="", table=None, formula=None):
        self.doubt(words)
        assert dropping in self.flags
        self.flags = f"{self.flags.replace(dropping, '')} {adding}"
        self.table, self.formula = self.table if table is None else table, formula or self.formula
        self.again()
        assert not [doubt for doubt in self.doubts if words in doubt]
        return self

    def follow(self, words, flag, **changes):
        """Add each such flag that the doubt prints."""
        flags = re.findall(rf"{flag}(?:(?: |=-?){VALUE}|=-\d)?", self.doubt(words))
        assert flags
        return self.ends(words, adding=" ".join(flags), **changes)

    def add_terms(self, words):
        (terms,) = re.findall(r"[Aa]dd (\S+(?: \* \S+)*) to the formula", self.doubt(words))
        return self.ends(words, formula=f"{self.formula} + {terms}")

    def fix(self, words, **changes):
        values = re.findall(r"\w+(?:\[\w+\])?=[-\d.e]+\d|\w+=\d", self.doubt(words))
        return self.ends(
            words, adding=" ".join(f"--fixed '{value}'" for value in values), **changes
        )


@pytest.fixture
def run(dcsae_command):
    return lambda table, formula, flags: Run(dcsae_command, table, formula, flags)


def plus(table, amount):
    return table.assign(y=table["y"] + amount)


def test_areas_that_hide_behind_one_another(run):
    table = normal_table(60, [2001])
    found = run(plus(table, np.pad([40.0, 14.0, 9.0], (0, 57))), "y ~ x", NORMAL)
    assert "area A2)" not in found.doubt("far from")
    assert not found.follow("far from", "--apart").doubts


def test_one_row_of_a_panel(run):
    table = count_table(30.0)
    table.loc[20, "y"] *= 8
    found = run(table, "y ~ 1", COUNTS)
    assert "--apart '2, 4'" in found.doubt("far from")
    assert not found.follow("far from", "--apart").doubts


def test_a_zero_that_can_have_no_level(run):
    table = count_table(200.0).astype({"y": float})
    table.loc[20, "y"] = 0
    found = run(table, "y ~ 1", COUNTS)
    assert "line 22 (area 2, time 4): empty the response" in found.doubt("far from")
    assert not found.ends("far from", table=table.assign(y=table["y"].mask(table["y"] == 0))).doubts


def test_whole_areas_of_a_panel(run):
    table = normal_table(60, range(2001, 2005))
    found = run(plus(table, 40.0 * table["area"].isin(["A3", "A9"])), "y ~ x", PANEL)
    words = "far from" if "far from" in " ".join(found.doubts) else "skewed"
    assert "--apart A3 --apart A9)" in found.doubt(words)
    assert not found.follow(words, "--apart").doubts


def test_heavy_tails(run):
    table = normal_table(300, [2001])
    table.loc[:7, "y"] = 1.0 + np.tile([8.0, -8.0], 4)
    assert not run(table, "y ~ 1", NORMAL).follow("far larger", "--apart").doubts


def test_skewed_values(run):
    table = normal_table(500, [2001]).eval("y = exp(0.5 * y)").eval("v = (0.05 * y) ** 2")
    found = run(table, "y ~ 1", NORMAL)
    words = next(doubt[:25] for doubt in found.doubts if "--transform" in doubt)
    assert not found.follow(words, "--transform").doubts


@pytest.mark.slow
def test_overdispersion(run):
    table = count_table(60.0, dispersion=0.08, periods=25)
    found = run(table, "y ~ 1", COUNTS)
    assert "trials" not in found.doubt("overdispersed")
    found.follow("overdispersed", "--family", dropping="--family poisson")
    binomial = "--family binomial --trials n"
    found = run(table.eval("n = floor(1e4 * n)"), "y ~ 1", f"--area area --time time {binomial}")
    assert "the trials as its exposure" in found.doubt("overdispersed")
    found.ends("overdispersed", dropping=binomial, adding="--family negative-binomial --exposure n")


def test_overdispersed_strata(run):
    table = count_table(60.0, dispersion=0.08).rename(columns={"time": "age"})
    found = run(table, "y ~ C(age)", f"{RATES} --strata age")
    found.ends(
        "overdispersed", adding=re.findall("--strata-effects", found.doubt("overdispersed"))[0]
    )


def test_strata_that_differ(run):
    table = normal_table(30).rename(columns={"year": "age"})
    run(
        plus(table, 2.0 * (table["age"] - 2003)), "y ~ x", f"{NORMAL} --strata age --strata-effects"
    ).add_terms("strata differ")


@pytest.mark.slow
def test_counts_cut_off(run):
    table = count_table(6.0)
    blank = table.assign(y=table["y"].mask(table["y"].between(1, 4)))
    assert not run(blank, "y ~ 1", COUNTS).follow("cut off", "--suppressed").doubts
    for hidden, words in (
        (table.assign(y=table["y"].mask(table["y"] == 0)), "Write 0 in the empty cells"),
        (table.query("y > 0"), "Add the rows whose count is 0"),
    ):
        run(hidden, "y ~ 1", COUNTS).ends(words, table=table)


def test_a_range_that_starts_at_1(run):
    table = count_table(6.0)
    table["y"] = table["y"].astype(object).mask(table["y"].between(1, 4), "*")
    found = run(table, "y ~ 1", f"{COUNTS} --suppressed '*=0-4'")
    assert not found.follow("starts at 1", "--suppressed", dropping="--suppressed '*=0-4'").doubts


def test_a_row_that_outweighs_the_rest(run):
    table = shared_csv("awkward/tiny_variance_collapse.csv")
    found = run(table, "p ~ 1", f"{NORMAL} --accept tiny-variances")
    zeroed = table.assign(v=table["v"].mask(table["area"] == "D03", 0.0))
    found.follow("outweighs", "--zero-variance", table=zeroed)


def test_residuals_off_centre(run):
    table = plus(normal_table(60, [2001]), 5.0)
    found = run(table, "y ~ 0 + x", NORMAL)
    assert "Add an intercept" in found.doubt("centred")
    found.ends("centred", formula="y ~ x")
    found = run(table, "y ~ x", f"{NORMAL} --fixed Intercept=1")
    assert "Take Intercept out of fixed=" in found.doubt("centred")
    found.ends("centred", dropping="--fixed Intercept=1")


def test_residuals_off_centre_beside_an_intercept(run):
    table = normal_table(100, range(2001, 2009))
    found = run(plus(table, 0.5 * (table["year"] - 2001)), "y ~ x", PANEL)
    assert "intercept" not in found.doubt("centred")
    found.follow("centred", "--period-effects")


def test_small_and_large_areas_that_differ(run):
    rng = np.random.default_rng(0)
    v = np.tile([0.1, 4.0], 300) * rng.uniform(0.9, 1.1, 600)
    y = rng.normal(0.0, np.sqrt(v + 0.1)) + 1.1 * (v > 1)
    run(pd.DataFrame({"area": range(600), "y": y, "v": v}), "y ~ 1", NORMAL).add_terms("centred")


def test_data_that_vary_more(run):
    table, held = normal_table(40), "--fixed sigma2_e=0.05"
    found = run(table, "y ~ x", f"{PANEL} {held} --time-effects independent")
    assert "Take sigma2_e out" in found.doubt("vary more")
    found.ends("vary more", dropping=held)
    found = run(table, "y ~ x", f"{PANEL} --time-effects none")
    found.follow("vary more", "--time-effects", dropping="--time-effects none")


def test_data_that_vary_less(run):
    table = normal_table(80, [2001])
    found = run(table.eval("v = 100 * v"), "y ~ x", NORMAL)
    assert "in the unit" in found.doubt("vary less")
    found.ends("vary less", table=table)


def test_a_register_that_varies_less(run):
    table = count_table(200.0, periods=6)
    table["y"] = table.groupby("area")["y"].transform("first") + table["time"] % 2
    found = run(table, "y ~ 1", COUNTS)
    assert "exposure" not in found.doubt("vary less")
    assert not found.follow("vary less", "--where", dropping="--time time").doubts


def test_successive_residuals(run):
    table = normal_table(60, range(2001, 2013))
    found = run(table, "y ~ x", f"{PANEL} --time-effects independent")
    found.follow("successive", "--time-effects", dropping="--time-effects independent")


def test_areas_with_trends_of_their_own(run):
    rng, table = np.random.default_rng(0), normal_table(12, range(2001, 2026)).eval("v = v / 100")
    steps = rng.normal(size=(12, 1)) + rng.normal(size=(12, 25))
    table["y"] = steps.cumsum(axis=1).ravel()
    run(table, "y ~ 1", f"{PANEL} --period-effects independent").add_terms("successive")


def test_areas_that_move_together(run):
    table = normal_table(40, range(2001, 2007))
    table = plus(table, 2.0 * np.sin(table["year"]))
    run(table, "y ~ x", PANEL).follow("move together", "--period-effects")
    short = plus(table, 3.0 * table["year"]).query("year < 2003")
    run(short, "y ~ x", f"{PANEL} --time-effects none").add_terms("move together")


def test_neighbours_that_are_alike(run):
    table = normal_table(40, [2001])
    pairs = pd.DataFrame({"area": table["area"][:-1], "neighbour": table["area"][1:].to_numpy()})
    pairs.to_csv("pairs.csv", index=False)
    flags = f"{NORMAL} --neighbours pairs.csv --spatial none"
    found = run(plus(table, 4.0 * np.sin(table.index / 5)), "y ~ x", flags)
    found.follow("Moran", "--spatial", dropping="--spatial none")


def test_a_noisy_transform(run):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"area": range(40), "p": rng.binomial(20, rng.beta(12, 28, 40)).clip(1) / 20}
    )
    found = run(table.assign(m=20), "p ~ 1", "--area area --effective-size m --transform logit")
    assert 'transform="arcsine"' in found.doubt("typical CV")
    assert not found.ends("typical CV", dropping="logit", adding="arcsine").doubts


def test_a_merged_cluster(run):
    rng, cluster = np.random.default_rng(0), np.repeat(["large", "small"], [300, 10])
    y = rng.normal(size=310)
    y[300:] *= 1.25 / np.sqrt(np.mean(y[300:] ** 2))
    table = pd.DataFrame({"area": range(310), "y": 2.0 * y, "v": 2.0, "cluster": cluster})
    found = run(table, "y ~ 1", f"{NORMAL} --clusters cluster --combine")
    assert "no --combine" in found.doubt("merged cluster")
    found.ends("merged cluster", dropping="--combine")


def test_a_failed_audit(run, monkeypatch):
    def with_held_sites(laws, point):
        return laws.conditioned(point, laws.likelihood.sites(point))

    monkeypatch.setattr(RowLaws, "component", with_held_sites)
    found = run(tables.table("mostly_zeros"), "y ~ 1", RATES)
    assert not found.fix("fails its audit").doubts


def test_too_few_events_for_the_covariates(run):
    x = np.append(np.linspace(0.0, 1.0, 19), 4.0)
    table = pd.DataFrame(
        {"area": range(20), "x": x, "n": 100.0, "y": 1.0 * np.isin(range(20), [9, 15])}
    )
    table.loc[19, "y"] = np.nan
    found = run(table, "y ~ x", f"{RATES} --accept totals")
    assert "(area 19)" in found.doubt("too few events")
    assert not found.ends("too few events", formula="y ~ 1").doubts


def test_overlapping_periods(run):
    table = normal_table(20, range(2001, 2007))
    table["year"] = table["year"].map(lambda year: f"{year}-{year + 4}")
    run(table, "y ~ x", PANEL).follow("overlap, each", "--overlap")


def test_a_period_that_is_not_over(run):
    table = count_table().assign(time=lambda rows: (rows["time"] + 2001).astype(str))
    table["time"] = table["time"].replace("2008", "2008 (partial)")
    run(table, "y ~ 1", COUNTS).follow("not complete", "--where")


def test_headers_that_suggest_another_error(run):
    table = normal_table(30, [2001]).eval("moe = 1.645 * v ** 0.5")
    found = run(table, "y ~ x", "--area area --se moe")
    assert "(--moe)" in found.doubt("its name suggests")
    found.ends("its name suggests", dropping="--se moe", adding="--moe moe")
    found = run(
        table.rename(columns={"moe": "moe 90%"}),
        "y ~ x",
        "--area area --moe 'moe 90%' --error-level 0.95",
    )
    found.ends("Leave error_level (--error-level) out", dropping="--error-level 0.95")


def test_a_code_among_the_values(run):
    table = normal_table(30, [2001]).eval("y = abs(y) + 1")
    table.loc[3, "y"] = -1.0
    run(table, "y ~ x", NORMAL).follow("a code", "--missing")


def test_marks_that_were_read_as_missing(run):
    table = count_table()
    table["y"] = table["y"].astype(object).mask(table["y"] < 5, "<5")
    found = run(table, "y ~ 1", f"{COUNTS} --missing '<5'")
    found.follow("read as missing", "--suppressed", dropping="--missing '<5'")
    table = normal_table(30, [2001]).astype({"y": object})
    table.loc[3, "y"] = "9+"
    run(table, "y ~ x", f"{NORMAL} --missing 9+").follow("read as missing", "--skip-line")


def test_an_area_left_out_as_a_sum(run):
    table = count_table(300.0, periods=1).eval("n = floor(1e4 * n)")
    table.loc[40] = [99, 0, *table[["n", "y"]].sum()]
    assert not run(table, "y ~ 1", RATES).follow("sum of other", "--skip-line").doubts


def test_the_texas_counties_whose_unemployment_is_truly_high(run):
    table = dcsae.read_table(shared_path("agency/more/bls_laucnty19.xlsx"))
    table = table.rename(columns={table.columns[3]: "area"}).query("`Code 2` == '48'")
    found = run(table, "Unemployed ~ 1", "--area area --family binomial --trials Force")
    assert "Starr County" in found.doubt("far from") and "exposure" not in " ".join(found.doubts)
    assert not found.follow("far from", "--apart").doubts


@pytest.mark.slow
def test_the_births_of_japan_s_prefectures(run):
    table = dcsae.read_table(
        shared_path("agency/more/estat_births.csv"), encoding="cp932", missing=["…"]
    )
    table = table.assign(
        area=table["area_code"].astype(int), time=table["time_code"].astype(int) // 10**6
    )
    table = table.query("unit == '人' and 0 < area <= 47000 and time >= 2000")
    found = run(
        table, "value ~ 1", "--area area --time time --family poisson --period-effects random-walk"
    )
    assert not found.add_terms("successive").doubts


def test_a_doubt_that_only_a_forecast_has_reaches_the_verdict(dcsae_command):
    area, time = np.divmod(np.arange(60), 6)
    y = 1 * np.isin(np.arange(60), [2, 4, 15, 41])
    pd.DataFrame({"area": area, "time": time, "n": 100, "y": y}).to_csv("table.csv", index=False)
    line = f"fit rao-yu table.csv --formula y~time {COUNTS} --time-effects none --accept totals"
    line += " --clones limit --seed 1 --strict --out o"
    assert dcsae_command(f"{line} --no-report")[0] == 0
    code, out, _ = dcsae_command(f"{line} --forecast 8")
    assert code == 4 and "can be used" not in out and "too few events" in out
    assert "too few events" in json.loads(Path("o/fit.json").read_text())["doubts"][0]
    assert "The model failed a check" in Path("o/report.html").read_text("utf-8")


def test_one_spoilt_row_among_strata_gets_one_remedy(run):
    table = normal_table(15, range(3)).rename(columns={"year": "age"})
    table["y"] = table.groupby("area")["y"].transform("mean") + 0.4 * table["x"]
    table.loc[4, "y"] += 60.0
    found = run(table, "y ~ C(age)", f"{NORMAL} --strata age")
    assert "(--apart 'A2, 1')" in found.doubt("far from") and len(found.doubts) > 1
    assert all("serves for this too" in doubt for doubt in found.doubts[1:])
    assert not found.follow("far from", "--apart").doubts


def test_a_model_from_parts_is_told_of_parts():
    model = dcsae.Model("y ~ x", normal_table(40, [2001]), area="area", variance="v", effects=[])
    assert "Area() among the effects" in " ".join(model.fit("limit", seed=1).doubts)


def test_a_second_peak(run):
    table = pd.DataFrame({"y": [0, 0, -5, 5, -5, 5], "v": [0.002, 0.002, 3, 3, 3, 3]})
    run(table.assign(area=range(6)), "y ~ 1", NORMAL).fix("second peak")
