"""What `read_table` found reaches a model, whatever was done to the table in between."""

import pickle

import numpy as np
import pandas as pd
import pytest

import dcsae

COUNTS = {"area": "area", "family": "poisson", "exposure": "n"}


@pytest.fixture
def table(tmp_path):
    """Sixty areas. Counts under 5 are hidden, and the last is empty for another reason."""
    rng = np.random.default_rng(0)
    n = rng.integers(100, 1500, 60)
    y = pd.Series(rng.poisson(0.01 * n), dtype=object)
    rows = pd.DataFrame({"area": [f"A{k}" for k in range(60)], "n": n, "y": y.mask(y < 5, "<5")})
    rows.loc[59, "y"] = ""
    (tmp_path / "in.csv").write_text(f"{rows.to_csv(index=False)}Note: simulated\n")
    return dcsae.read_table(tmp_path / "in.csv", missing="<5")


def panel_of(table, response="y"):
    return dcsae.FayHerriot(f"{response} ~ 1", table, **COUNTS).structure.panel


def is_doubted(panel):
    return any("'<5' was read as missing" in doubt.text for doubt in panel.doubts)


def without_attrs(table):
    table.attrs = {}
    return table


CHANGES = {
    "no attrs": without_attrs,
    "columns": lambda t: t[["y", "n", "area"]].assign(x=1.0),
    "renumbered": lambda t: t.sort_values("n", ignore_index=True),
    "relabelled": lambda t: t.set_axis(t.index + 1000),
    "indexed": lambda t: t.assign(k=0).set_index(["k", "area"]),
    "merged": lambda t: t.merge(pd.DataFrame({"area": t["area"], "x": 1.0})),
    "stacked": lambda t: pd.concat([t, pd.DataFrame({"area": ["new"], "n": [500]})]),
    "pickled": lambda t: pickle.loads(pickle.dumps(t)),
}


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
def test_the_notes_remarks_and_marks_survive(table, change):
    panel = panel_of(change(table))
    assert "footnotes" in panel.notes[0] and panel.remarks == ("Note: simulated",)
    assert is_doubted(panel) and type(panel.table) is pd.DataFrame


def test_the_marks_of_the_second_of_two_files_survive_a_merge(table, tmp_path):
    table[["area", "n"]].to_csv(tmp_path / "people.csv", index=False)
    people = dcsae.read_table(tmp_path / "people.csv")
    assert is_doubted(panel_of(people.merge(table[["area", "y"]])))


def test_the_marks_follow_a_column_that_is_renamed_or_copied(table):
    assert is_doubted(panel_of(table.rename(columns={"y": "z"}), "z"))
    assert is_doubted(panel_of(table.assign(z=table["y"]), "z"))
    assert not is_doubted(panel_of(table.assign(z=table["y"].fillna(2).mask(table.n > 1400)), "z"))


def test_another_gap_is_not_taken_for_a_mark(table):
    assert not is_doubted(panel_of(table[table["y"].notna() | (table["area"] == "A59")]))


def test_counts_that_lost_their_marks_are_doubted_for_their_gaps(table):
    model = dcsae.FayHerriot("y ~ 1", pd.DataFrame(table), **COUNTS)
    assert not is_doubted(model.structure.panel)
    assert "cut off from below: none is under 5" in " ".join(model.fit("limit", seed=1).doubts)
