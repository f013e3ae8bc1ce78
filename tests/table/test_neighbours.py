from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import dcsae
from dcsae.report.rerun import _for_a_model
from dcsae.table.prepare import prepare
from tests.shared import shared_csv, shared_path

AREAS = ["Dover", "Avon", "Ely", "Bath", "Corby", "Wight"]  # in the table's order
PAIRS = [
    ("Avon", "Bath"),
    ("Avon", "Dover"),
    ("Bath", "Corby"),
    ("Bath", "Dover"),
    ("Corby", "Ely"),
]
BOTH = [*PAIRS, *(pair[::-1] for pair in PAIRS)]
LISTS = {area: [b for a, b in BOTH if a == area] for area in sorted(AREAS)}
MATRIX = np.array([[(a, b) in BOTH for b in AREAS] for a in AREAS]) * 1
SQUARE = pd.DataFrame(MATRIX, AREAS, AREAS).sort_index().iloc[:, ::-1]
GAL = "".join(f"{area} {len(others)}\n{' '.join(others)}\n" for area, others in LISTS.items())


def table_of(areas):
    return pd.DataFrame({"area": areas, "y": np.sin(np.arange(len(areas))), "d": 0.1})


def read(neighbours, areas=AREAS):
    panel = prepare("y ~ 1", table_of(areas), area="area", variance="d", neighbours=neighbours)
    labels = np.array(panel.area_labels, dtype=object)
    return list(map(tuple, labels[panel.neighbours])), " ".join(panel.notes)


def lines(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


OBJECTS = {
    "pairs": PAIRS,
    "set, both ways, with a self-pair": {*BOTH, ("Ely", "Ely")},
    "array": np.array(PAIRS),
    "frame": pd.DataFrame(PAIRS, columns=["from", "to"]),
    "bare frame": pd.DataFrame(PAIRS),
    "mapping": LISTS,
    "series": pd.Series(LISTS),
    "libpysal": SimpleNamespace(neighbors=LISTS),
    "square": SQUARE,
    "true or false": SQUARE > 0,
    "matrix": MATRIX,
    "triangle": np.triu(MATRIX).tolist(),
    "bare square": pd.DataFrame(MATRIX),
    "shares": sparse.csr_matrix(MATRIX / np.maximum(MATRIX.sum(axis=1, keepdims=True), 1)),
}
FILES = {
    "header.csv": lines([("area", "neighbour"), *PAIRS]),
    "bare.csv": lines(PAIRS),
    "spaces.txt": lines(BOTH, " "),
    "island.tsv": lines([*BOTH, ("Wight", "")], "\t"),
    "indexed.csv": pd.DataFrame(PAIRS, columns=["a", "b"]).to_csv(),
    "yes_or_no.csv": lines([(a, b, int((a, b) in BOTH)) for a in AREAS for b in AREAS]),
    "square.csv": SQUARE.to_csv(),
    "headed.csv": lines([AREAS, *MATRIX]),
    "matrix.csv": lines(MATRIX),
    "old.gal": f"6\n{GAL}",
    "new.GAL": f"0 6 towns area\n{GAL}".replace("\n", "\r\n"),
    "distances.gwt": "0 6 towns area\n" + lines([(*p, k + 0.5) for k, p in enumerate(BOTH)], " "),
}


@pytest.mark.parametrize("name", [*OBJECTS, *FILES, "book.xlsx", "typed.parquet"])
def test_every_form_gives_the_same_pairs(name, tmp_path):
    source = OBJECTS.get(name, tmp_path / name)
    if name in FILES:
        source.write_bytes(FILES[name].encode())
    elif name == "book.xlsx":
        OBJECTS["frame"].to_excel(source, index=False, header=False)
    elif name == "typed.parquet":
        OBJECTS["frame"].to_parquet(source)
    pairs, notes = read(source)
    assert pairs == PAIRS
    assert "slands" in notes and "'Wight'" in notes
    assert "Left out" not in notes and "one direction" not in notes
    unlabelled = ("matrix", "triangle", "bare square", "shares", "matrix.csv")
    assert ("first appear in the table: 'Dover', 'Avon'" in notes) == (name in unlabelled)


def test_ohio_has_the_same_pairs_in_its_boundaries():
    geopandas = pytest.importorskip("geopandas")
    counties, path = (
        shared_csv("data/ohio_lung.csv")["county"].unique(),
        "data/ohio_counties.geojson",
    )
    listed = read(shared_path("data/ohio_lung_neighbours.csv"), counties)[0]
    assert len(listed) == 231 and read(str(shared_path(path)), counties)[0] == listed
    pairs, notes = read(geopandas.read_file(shared_path(path)), counties[1:])
    assert pairs == [pair for pair in listed if "Adams" not in pair] and "them: 'Adams'." in notes


@pytest.mark.parametrize(
    ("table", "file", "count", "told"),
    [
        ("scotland_lip", "scotland_lip_neighbours", 117, "'orkney', 'shetland', 'western.isles'"),
        ("grapes", "grapes_neighbours", 715, "266 areas with '1'; 8 areas with '256'"),
        ("spacetime", "spacetime_weights", 12, "weight is not 0"),
    ],
)
def test_islands_parts_and_weights_are_named(table, file, count, told):
    areas = shared_csv(f"data/{table}.csv").iloc[:, 0].unique()
    pairs, notes = read(shared_path(f"data/{file}.csv"), areas)
    assert len(pairs) == count and told in notes


def test_codes_stay_as_typed_and_lost_zeros_are_overlooked(tmp_path):
    (path := tmp_path / "pairs.csv").write_text("01,001\n001,1\n")
    assert read(path, ["1", "01", "001"])[0] == [("001", "01"), ("001", "1")]
    pairs, notes = read([(1001, 1003.0), (1003, 1005)], ["01001", "01003", "01005"])
    assert pairs == [("01001", "01003"), ("01003", "01005")] and "'1001' for '01001'" in notes


def test_one_state_is_taken_from_a_national_list():
    national = [(39001, 39003), (39003, 39005), (39005, 39009), (39009, 54001)]
    pairs, notes = read(national, [39001, 39003, 39005, 39007])
    assert pairs == national[:2]
    assert "lacks them: '39009', '54001'" in notes and "mention them: '39007'" in notes


def test_one_sided_pairs_are_named_and_made_mutual():
    pairs, notes = read(LISTS | {"Corby": ["Bath"]})
    assert pairs == PAIRS and "mutual: 'Ely > Corby'." in notes


@pytest.mark.parametrize(
    ("source", "areas", "message"),
    [
        (PAIRS, [a.replace("Corby", "Corbey") for a in AREAS], "'Corby' where the table has"),
        (PAIRS, [a.replace("Ely", "Ely City") for a in AREAS], "'Ely' where the table has"),
        ([(1, 2), (2, 3)], AREAS, "not labelled like"),
        ([(k, k + 1) for k in range(5)], range(1, 7), "no row numbers"),
        ([(*pair, k + 2) for k, pair in enumerate(PAIRS)], AREAS, "2 for 'Avon' and 'Bath'"),
        ([(1, 2, 3), (2, 3, 4), (3, 4, 1), (4, 1, 2)], range(1, 5), "unequal"),
        ([(*pair, "Ely") for pair in PAIRS], AREAS, "no numbers"),
        (np.abs(np.subtract.outer(range(6), range(6))), AREAS, "unequal"),
        (MATRIX[:5, :5], AREAS, r"\(5, 5\), for 6 areas"),
        ([(*pair, *pair) for pair in BOTH], AREAS, "two columns of labels"),
        ([*PAIRS, (None, "Ely")], AREAS, "first label beside 'Ely'"),
        ([*PAIRS, ("Ely",)], AREAS, "Cannot use this list"),
        (dict.fromkeys(AREAS, ()), AREAS, "no pair"),
        ([], AREAS, "labels are none"),
        (True, AREAS, "Cannot use this bool"),
        ("absent.csv", AREAS, "Cannot read absent.csv"),
    ],
)
def test_what_could_be_misread_is_refused(source, areas, message):
    with pytest.raises(dcsae.InputError, match=message):
        read(source, list(areas))


@pytest.mark.parametrize(
    "text", ["", f"7\n{GAL}", f"5\n{GAL}", f"6\n{GAL}".replace("Ely 1", "Ely 2")]
)
def test_a_gal_file_must_add_up(text, tmp_path):
    (path := tmp_path / "towns.gal").write_text(text)
    with pytest.raises(dcsae.InputError, match="do not fit its labels"):
        read(path)


def test_a_saved_fit_needs_no_file_even_if_most_areas_are_islands(tmp_path):
    areas = [*AREAS, *"stuvwxyz"]
    (path := tmp_path / "towns.gal").write_text(
        f"14\n{GAL}" + lines([(a, 0) for a in areas[6:]], " ")
    )
    model = dcsae.FayHerriot(
        "y ~ 1", table_of(areas), area="area", variance="d", neighbours=path, spatial="none"
    )
    (fit := model.fit("limit", seed=1)).save(tmp_path / "fit.nc")
    path.unlink()
    loaded = dcsae.load(tmp_path / "fit.nc")
    np.testing.assert_array_equal(loaded.panel.neighbours, fit.panel.neighbours)
    code = _for_a_model(loaded, None)[1]
    assert "neighbours=neighbours" in code and "Avon" not in code
