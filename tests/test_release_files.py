"""What release 0.1.0 wrote is still read and replaced, and new output keeps all its fields."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from cli_support import isolated, run, strict_json

import jstefan

RELEASE = Path(__file__).parent / "release"
COMMANDS = {
    "solve": "solve --material wax.toml --flux 500 --duration 2h --points 9",
    "invert": "invert lakes.csv --material ice --where site=north",
    "groups": "invert lakes.csv --material ice --by site",
    "compare": "compare lakes.csv --material ice --where site=north",
    "demo": "demo",
}


@pytest.fixture
def copy(tmp_path):
    with isolated(shutil.copytree(RELEASE, tmp_path / "release")):
        yield Path()


def fields(value, path=""):
    """Each field of a JSON document, and its type unless it is null. List items share a path."""
    return {(path, "present")} | typed_fields(value, path)


def typed_fields(value, path):
    if isinstance(value, dict):
        return {(path, dict)}.union(*(fields(v, f"{path}/{k}") for k, v in value.items()))
    if isinstance(value, list):
        return {(path, list)}.union(*(fields(item, f"{path}/*") for item in value))
    return set() if value is None else {(path, float if type(value) is int else type(value))}


def table(path):
    lines = [line for line in path.read_text("utf-8").splitlines() if not line.startswith("#")]
    return list(csv.reader(lines))


def kind(cell):
    try:
        return type(float(cell))
    except ValueError:
        return bool if cell in ("true", "false") else str


@pytest.mark.parametrize("name", COMMANDS)
@pytest.mark.slow
def test_a_released_folder_is_replaced_and_no_field_is_lost(name, copy):
    ledger = json.loads((RELEASE / name / ".jstefan.json").read_text())["files"]
    stored = [file for file in ledger if not file.endswith(".png")]
    before = {file: (copy / name / file).stat().st_ino for file in stored}
    result = run(*COMMANDS[name].split(), "--out", name)
    assert result.status == 0, result.err
    assert [file for file in ledger if not (copy / name / file).is_file()] == []
    for file in stored:
        old, new = RELEASE / name / file, copy / name / file
        assert new.stat().st_ino != before[file], file
        if file.endswith(".json"):
            old, new = strict_json(old), strict_json(new)
            assert fields(old) - fields(new) == set(), file
            assert old["units"].items() <= new["units"].items()
            assert old["format_version"] == new["format_version"]
            for key in {"mean_flux", "energy"} & old.keys():
                assert new[key]["value"] == pytest.approx(old[key]["value"], rel=0.03)
        else:
            # Columns keep their places too, for programs that count them.
            (header, row, *_), (new_header, new_row, *_) = table(old), table(new)
            assert new_header[: len(header)] == header, file
            assert list(map(kind, new_row[: len(row)])) == list(map(kind, row)), file


def test_a_released_folder_is_cleared_of_stale_results_and_keeps_edited_ones(copy):
    edited = copy / "groups" / "south" / "flux.csv"
    edited.write_text("mine")
    assert run(*COMMANDS["groups"].split(), "--out", "groups").status == 2
    assert run(*COMMANDS["invert"].split(), "--out", "groups").status == 0
    assert not (copy / "groups" / "north").exists()
    assert edited.read_text() == "mine"


@pytest.mark.parametrize(
    ("file", "options", "column", "factor"),
    [
        ("solve/solution.csv", {}, 1, 1),
        ("solve/solution.csv", {"quantity": "temperature", "column": "wall_temperature"}, 4, 1),
        ("invert/flux.csv", {"quantity": "flux", "column": "flux"}, 1, 1),
        ("invert/flux.csv", {"front": "front"}, 4, 1),
        ("demo/record.csv", {}, 1, 0.01),
    ],
)
def test_released_tables_are_read(file, options, column, factor):
    expected = [factor * float(row[column]) for row in table(RELEASE / file)[1:]]
    np.testing.assert_allclose(jstefan.read(RELEASE / file, **options).values, expected)


def test_released_material_files_are_read():
    wax = jstefan.Material.from_toml(RELEASE / "wax.toml")
    assert wax == jstefan.Material(0.2, 780, 2100, 190_000, 42, False, "wax")
    peat = jstefan.Material.from_toml(RELEASE / "peat.toml")
    soil = jstefan.Material.named("thawing-soil", ice_content=0.6)
    assert (peat.name, peat.conductivity, peat.latent_heat) == ("peat", 0.5, soil.latent_heat)
