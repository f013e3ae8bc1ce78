import dataclasses
import datetime as dt
import io
import json
import os
from decimal import Decimal

import h5netcdf
import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dcsae
from dcsae import InputError
from dcsae.storage.values import decode, decode_column, encode, encode_column
from tests.storage import fits
from tests.table.tables import normal_table


@pytest.fixture(scope="module")
def fit():
    return fits.fay_herriot()


@pytest.fixture
def saved(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def assert_same_record(found, expected):
    """Goes over every field, so a new field that is not saved fails here."""
    for field in dataclasses.fields(expected):
        ours, theirs = getattr(found, field.name), getattr(expected, field.name)
        if field.name == "rungs":
            for pair in zip(ours, theirs, strict=True):
                assert_same_record(*pair)
        else:
            np.testing.assert_equal(ours, theirs, err_msg=field.name)


@pytest.mark.parametrize("make", fits.FITS)
def test_a_loaded_fit_is_the_same_fit(make, tmp_path):
    fit = make()
    fit.save(tmp_path / "fit.nc")
    loaded = dcsae.load(tmp_path / "fit.nc")
    assert type(loaded) is type(fit) and loaded.model.notes == fit.model.notes
    assert_same_record(loaded.result, fit.result)
    pd.testing.assert_frame_equal(loaded.predict(seed=3), fit.predict(seed=3), check_exact=True)
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary(), check_exact=True)
    pd.testing.assert_frame_equal(
        loaded.model.structure.panel.table, fit.model.structure.panel.table
    )
    loaded.save(tmp_path / "again.nc")
    assert (tmp_path / "again.nc").read_bytes() == (tmp_path / "fit.nc").read_bytes()


def test_a_loaded_fit_draws_the_same_plots(fit, saved):
    from dcsae import plots

    for plot in (plots.convergence, plots.intervals):
        pictures = [io.BytesIO(), io.BytesIO()]
        for each, picture in zip((fit, dcsae.load(saved)), pictures, strict=True):
            plot(each).savefig(picture, format="raw", dpi=40)
        assert pictures[0].getvalue() == pictures[1].getvalue()


def test_a_fit_without_a_built_in_model_keeps_its_numbers(fit, tmp_path):
    plain = dcsae.Fit(dataclasses.replace(fit.result, point=np.empty(0), log_likelihood=np.nan))
    plain.save(tmp_path / "fit.nc")
    loaded = dcsae.load(tmp_path / "fit.nc")
    assert_same_record(loaded.result, plain.result)
    pd.testing.assert_frame_equal(loaded.diagnostics, fit.diagnostics)


@pytest.mark.slow
def test_a_cloned_pymc_model_loads_with_its_numbers_and_draws(tmp_path):
    import pymc as pm

    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mu", 0, 10), 1, observed=[0.5, 1.5, 2, 2, 2.5, 3.5])
    fit = dcsae.clone(model, params=["mu"], clones=[10, 100], seed=1)
    fit.save(tmp_path / "pymc.nc")
    loaded = dcsae.load(tmp_path / "pymc.nc")
    assert_same_record(loaded.result, fit.result)
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    np.testing.assert_array_equal(*(each.to_arviz().posterior["mu"] for each in (loaded, fit)))


DAYS = pd.to_datetime(["2021-03-13", None, "2021-03-15"])
COLUMNS = [
    pd.Series(["01001", None, "Doña\0Ana"]),
    pd.Series(["a", None, "b"], dtype="string"),
    pd.Series([1, "1", (2, 3)], dtype=object),
    pd.Series([1, None, 2**60 + 1], dtype="Int64"),
    pd.Series([1, None, 3], dtype="int32[pyarrow]"),
    pd.Series([True, None, False], dtype="boolean"),
    pd.Series([True, False, True]),
    pd.Series([0.1, np.nan, np.inf], dtype=np.float32),
    pd.Series([1, 2, 2**64 - 1], dtype=np.uint64),
    pd.Series(DAYS),
    pd.Series(DAYS.tz_localize("America/New_York")),
    pd.Series(DAYS.to_period("Q-MAR")),
    pd.Series(DAYS - DAYS[0]),
    pd.Series([dt.date(2001, 1, 1), Decimal("1.10"), b"\xff"]),
    pd.Series(pd.Categorical(["b", None, "a"], ["c", "b", "a"], ordered=True)),
    pd.Series(pd.Categorical(DAYS)),
    pd.cut(pd.Series([1, 5, 9]), [0, 4, 10]),
]


@pytest.mark.parametrize("column", COLUMNS, ids=lambda column: str(column.dtype))
def test_columns_keep_their_values_and_types(column):
    stored, description = encode_column(column)
    description = json.loads(json.dumps(description, allow_nan=False))
    pd.testing.assert_series_equal(decode_column(stored, description), column, check_exact=True)


def test_unused_columns_of_any_kind_do_not_prevent_saving(tmp_path):
    table = normal_table(12, [2001]).assign(shape=[[1, 2]] * 12, other=object())
    table = pd.concat([table, table[["g"]]], axis=1)
    fit = dcsae.FayHerriot("y ~ x", table, area="area", variance="v").fit("limit")
    fit.save(tmp_path / "fit.nc")
    assert dcsae.load(tmp_path / "fit.nc").model.structure.panel.column("shape")[0] == "[1, 2]"


PLAIN = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text('a"é\0')


@given(
    st.recursive(
        PLAIN,
        lambda inner: st.lists(inner) | st.tuples(inner) | st.dictionaries(PLAIN, inner),
        max_leaves=6,
    )
)
def test_arguments_survive_json(value):
    assert decode(json.loads(json.dumps(encode(value), allow_nan=False))) == value


def test_other_software_can_read_the_estimates(fit, saved):
    import xarray

    with xarray.open_dataset(saved, engine="h5netcdf") as dataset:
        assert dataset["estimate"].to_series().to_dict() == fit.summary()["estimate"].to_dict()


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.9999])
def test_a_truncated_file(saved, share):
    contents = saved.read_bytes()
    saved.write_bytes(contents[: int(share * len(contents))])
    with pytest.raises(InputError, match=r"fit.nc: it is truncated or damaged"):
        dcsae.load(saved)


def test_a_damaged_number(saved):
    with h5py.File(saved) as file:
        position = file["estimate"].id.get_chunk_info(0).byte_offset + 6
    contents = bytearray(saved.read_bytes())
    contents[position] ^= 1
    saved.write_bytes(contents)
    with pytest.raises(InputError, match="damaged"):
        dcsae.load(saved)


def test_foreign_absent_and_newer_files(saved, tmp_path):
    (tmp_path / "text.nc").write_text("area,y\n")
    h5netcdf.File(tmp_path / "other.nc", "w").close()
    for name in ("text.nc", "other.nc"):
        with pytest.raises(InputError, match="not a fit saved by dcsae"):
            dcsae.load(tmp_path / name)
    with pytest.raises(InputError, match="No such file"):
        dcsae.load(tmp_path / "absent.nc")
    with h5netcdf.File(saved, "a") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(InputError, match=r"version 99.*Upgrade"):
        dcsae.load(saved)


def test_a_saved_formula_is_never_run_and_its_table_is_checked(tmp_path):
    table = normal_table(12, [2001])
    fit = dcsae.FayHerriot("y ~ x", table, area="area", variance="v").fit("limit")
    for formula, message in (
        (f"open('{tmp_path / 'made'}', 'w', y) ~ x", "not allowed"),
        ("exp(y) ~ x", "no longer gives the numbers"),
    ):
        fit.model._arguments["formula"] = formula
        fit.save(tmp_path / "fit.nc")
        with pytest.raises(InputError, match=message):
            dcsae.load(tmp_path / "fit.nc")
    assert not (tmp_path / "made").exists()


def test_a_failed_save_leaves_the_earlier_file(fit, tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "fit.nc").write_bytes(b"earlier")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(InputError, match="No space left"):
        fit.save(tmp_path / "fit.nc")
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"fit.nc": b"earlier"}
