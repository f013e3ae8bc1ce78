"""A program written against a release keeps working. Records are added, and never regenerated."""

import json
from pathlib import Path

import pytest

from tests.interface import surface

RECORDS = sorted(Path(__file__).parent.glob("release_*.json"))
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
pytestmark = pytest.mark.parametrize("record", RECORDS, ids=lambda path: path.stem)


def pairs(record, part):
    """Each recorded entry of a part with its counterpart today, which must exist."""
    prefix, today = f"{part.__name__}: ", part()
    released = {
        name.removeprefix(prefix): value
        for name, value in json.loads(record.read_text()).items()
        if name.startswith(prefix)
    }
    assert released and [name for name in released if name not in today] == []
    return [(name, value, today[name]) for name, value in released.items()]


def test_every_released_call_still_binds_and_means_the_same(record):
    for name, before, now in pairs(record, surface.signatures):
        if before is None:
            assert now is None, f"{name} was an attribute"
            continue
        if ".fit()." in name:  # some methods are functions whose first argument is the fit
            before, now = ([p for p in each if p["name"] != "fit"] for each in (before, now))
        by_name = {p["name"]: p for p in now}
        for old in before:
            new = by_name.get(old["name"], {})
            assert new.get("kind") == old["kind"], (name, old)
            assert "default" not in old or new.get("default") == old["default"], (name, old)
        order = [[p["name"] for p in ps if p["kind"] in POSITIONAL] for ps in (before, now)]
        assert order[1][: len(order[0])] == order[0], name
        added = [p for p in now if p["name"] not in {old["name"] for old in before}]
        assert all("default" in p or p["kind"].startswith("VAR") for p in added), name


def test_every_released_flag_keeps_its_default_and_choices(record):
    for name, before, now in pairs(record, surface.flags):
        assert before["default"] in ("required", now["default"]), name
        assert not now["choices"] or set(before["choices"]) <= set(now["choices"]), name


@pytest.mark.parametrize("part", [surface.python_columns, surface.file_columns])
def test_every_released_output_keeps_its_columns_in_their_order(record, part):
    for name, before, now in pairs(record, part):
        assert [column for column in now if column in before] == before, name
