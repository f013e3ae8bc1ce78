import sys

import numpy as np
import pytest

import dcsae
from dcsae import plots
from tests.plots import fits
from tests.table.tables import normal_panel, normal_table

geopandas = pytest.importorskip("geopandas")
shapely = pytest.importorskip("shapely")
AREAS = [f"A{i}" for i in range(1, 13)]


def matched(areas, boundaries, key=None):
    table = normal_table(len(areas), [2001, 2002]).assign(area=np.repeat(areas, 2))
    panel = normal_panel(table, "y ~ 1")
    shapes = panel.shapes(boundaries, key)
    return [panel.area_labels[i] if i >= 0 else None for i in shapes.area], shapes


@pytest.mark.parametrize("suffix", [".geojson", ".gpkg", ".shp", ".parquet"])
def test_each_shape_gets_its_own_areas_value(tmp_path, suffix):
    fit, path, frame = fits.counts(), tmp_path / f"areas{suffix}", fits.squares(AREAS[::-1])
    frame.to_parquet(path) if suffix == ".parquet" else frame.to_file(path)
    table = fit.predict("plugin")
    shapes = plots.area_map(fit, path, table, time=2003, column="cv").axes[0].collections[0]
    expected = table[table["time"] == 2003].set_index("area").loc[AREAS[::-1], "cv"]
    np.testing.assert_allclose(shapes.get_array(), expected)
    assert shapes.get_paths()[6].contains_point((1.5, 1.5))


def test_unmatched_codes_are_named_in_warnings_and_on_the_map():
    with pytest.warns(UserWarning) as caught:
        figure = plots.area_map(fits.counts(), fits.squares(["Atlantis", *AREAS[1:], "A2"]))
    messages = " ".join(str(warning.message) for warning in caught)
    for finding in ("map (1): 'A1'", "table (1): 'Atlantis'", "several shapes (1): 'A2'"):
        assert finding in messages
        assert finding in figure.get_supxlabel()
    assert figure.axes[0].collections[0].get_array().mask.tolist() == [True] + [False] * 12


def test_codes_match_loosely_only_where_nothing_else_could_be_meant():
    found, shapes = matched(["01001", "Évora", "X"], fits.squares(["1001", "EVORA ", "X"]))
    assert found == ["01001", "Évora", "X"]
    assert "leading zeros: 2" in shapes.notes[-1]
    found, _ = matched(["01001", "1001", "7"], fits.squares(["1001", "001001", "07", "007"]))
    assert found == ["1001", None, None, None]
    assert matched([1, 2, 3], fits.squares([3.0, np.nan, 1.0]))[0] == [3, None, 1]


def test_row_numbers_are_not_mistaken_for_codes():
    frame = fits.squares([4, 3, 2, 9]).assign(fid=[1, 2, 3, 4])
    with pytest.raises(dcsae.InputError, match="--boundary-key"):
        matched([1, 2, 3, 4], frame)
    assert matched([1, 2, 3, 4], frame, key="CODE")[0] == [4, 3, 2, None]


def test_holes_stay_empty_and_the_180th_meridian_is_crossed():
    box = shapely.box
    ring = box(170, 50, 176, 56).difference(box(172, 52, 174, 54))
    others = [box(-179 + i, 50, -178 + i, 51) for i in range(11)]
    frame = geopandas.GeoDataFrame({"code": AREAS}, geometry=[ring, *others], crs="EPSG:4326")
    axes = plots.area_map(fits.counts(), frame).axes[0]
    assert axes.dataLim.width == pytest.approx(22 * np.cos(np.radians(53)))
    outer, inner = map(shapely.LinearRing, axes.collections[0].get_paths()[0].to_polygons())
    assert outer.is_ccw != inner.is_ccw


def test_refusals(tmp_path, monkeypatch):
    (tmp_path / "broken.geojson").write_text("{")
    (tmp_path / "table.csv").write_text("code,n\nA1,2\n")
    frame = fits.squares(AREAS)
    for boundaries, options, message in [
        (tmp_path / "absent.shp", {}, "no boundary file"),
        (tmp_path / "broken.geojson", {}, "Cannot read"),
        (tmp_path / "table.csv", {}, "file of polygons"),
        (frame.set_geometry(frame.boundary), {}, "no polygons"),
        (fits.squares(["x", "y"]), {}, "'code' has 'x', 'y'"),
        (frame, {"key": "cod"}, "Did you mean 'code'"),
        (frame, {"column": "area"}, "no column of numbers"),
    ]:
        with pytest.raises(dcsae.InputError, match=message):
            plots.area_map(fits.counts(), boundaries, **options)
    monkeypatch.setitem(sys.modules, "geopandas", None)
    with pytest.raises(dcsae.InputError, match="pip install geopandas"):
        plots.area_map(fits.counts(), frame)
