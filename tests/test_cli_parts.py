"""The parts of the command that compile nothing."""

import json
import re

import numpy as np
import pytest
from cli_support import case_of

import jstefan
from jstefan._case.convection import convection_notes, rayleigh_numbers
from jstefan._case.statement import Statement
from jstefan._case.wording import banded
from jstefan._cli.flags import Substance
from jstefan._cli.folder import LEDGER, Folder
from jstefan._cli.materials import material_of
from jstefan._cli.spelling import with_flags
from jstefan._files.output import json_text
from jstefan._inverse.checks.diagnostics import MESSAGES
from jstefan._problem.catalogue import CATALOGUE


def write(path, files, command="invert", inputs=(), overwrite=False):
    folder = Folder(str(path), command, files, inputs, overwrite)
    folder.write(files)
    return " ".join(folder.finish())


def test_a_rerun_replaces_its_own_files_and_names_the_others(tmp_path):
    write(tmp_path, {"a.csv": "1", "old/b.csv": "1", "edited.csv": "1"})
    write(tmp_path, {"c.csv": "1"}, command="solve")
    (tmp_path / "edited.csv").write_text("mine now")
    said = write(tmp_path, {"a.csv": "2"})
    assert (tmp_path / "a.csv").read_text() == "2"
    assert {path.name for path in tmp_path.iterdir()} == {LEDGER, "a.csv", "c.csv", "edited.csv"}
    assert "not from this run: 'c.csv', 'edited.csv'" in said


def test_an_edited_result_is_replaced_only_on_request(tmp_path):
    write(tmp_path, {"a.csv": "1"})
    (tmp_path / "a.csv").write_text("edited")
    with pytest.raises(ValueError, match="--overwrite"):
        write(tmp_path, {"a.csv": "2"})
    write(tmp_path, {"a.csv": "2"}, overwrite=True)
    assert (tmp_path / "a.csv").read_text() == "2"


def test_an_input_is_neither_replaced_nor_removed(tmp_path):
    write(tmp_path, {"a.csv": "1"})
    inputs = [str(tmp_path / "a.csv")]
    with pytest.raises(ValueError, match="overwrite an input"):
        write(tmp_path, {"a.csv": "2"}, inputs=inputs, overwrite=True)
    write(tmp_path, {"b.csv": "2"}, inputs=inputs)
    assert (tmp_path / "a.csv").read_text() == "1"


def test_nothing_outside_the_folder_is_removed(tmp_path):
    out = tmp_path / "out"
    write(out, {"a.csv": "1"})
    (tmp_path / "a.csv").write_text("1")
    entry = json.loads((out / LEDGER).read_text())["files"]["a.csv"]
    names = "../a.csv", str(tmp_path / "a.csv")
    (out / LEDGER).write_text(json.dumps({"files": dict.fromkeys(names, entry)}))
    write(out, {"b.csv": "2"})
    assert (tmp_path / "a.csv").read_text() == "1"


def test_materials_come_from_flags_and_files(tmp_path):
    own = Substance(
        conductivity=0.2, density=780, specific_heat=2100, latent_heat=2e5, freezing=False
    )
    assert material_of(own) == jstefan.Material(0.2, 780, 2100, 2e5)
    (tmp_path / "brine.toml").write_text('base = "ice"\nmelting_temperature = -2')
    brine = material_of(Substance(str(tmp_path / "brine.toml"), conductivity=1.9))
    assert (brine.melting_temperature, brine.conductivity, brine.freezing) == (-2, 1.9, True)
    assert material_of(Substance()) is None


def test_a_convective_wall_reads_its_ambient_from_a_file(tmp_path):
    (tmp_path / "air.csv").write_text("time [h],air [K]\n2,263.15\n4,253.15\n4,273.15\n8,263.15\n")
    flags = "--material ice --ambient air --coefficient 12 --duration 5 --points 6"
    statement = Statement(case_of("solve", tmp_path / "air.csv", *flags.split()), "solve")
    wall = statement.at_guesses()["wall"]
    assert wall.coefficient.value == 12
    np.testing.assert_allclose(wall.ambient.values, [-10, -20, 0, -10], atol=1e-12)
    assert list(statement.clock.labels()) == [2, 3, 4, 5, 6, 7]
    assert "jump" in statement.notes[-1]


def test_a_mild_spell_is_clipped_with_a_note_and_a_thaw_only_on_request(tmp_path):
    def wall(warmest, always=False):
        (tmp_path / "air.csv").write_text(f"t_d,air_C\n0,-20\n1,-9\n2,{warmest}\n3,-9\n4,-20\n")
        air = jstefan.read(tmp_path / "air.csv", quantity="temperature")
        scheme = jstefan.ExplicitEuler()
        case = jstefan.Case(jstefan.Convection(10, air), material="ice", scheme=scheme, clip=always)
        return Statement(case, "solve")

    mild = wall(1)
    np.testing.assert_allclose(
        mild.signals["wall.ambient"].points / 86_400, [0, 1, 1.9, 2, 2.1, 3, 4]
    )
    np.testing.assert_allclose(mild.signals["wall.ambient"].values, [-20, -9, 0, 0, 0, -9, -20])
    assert "first at 2 d (1.00 °C)" in mild.notes[-1]
    assert "for 4.80 h in all" in mild.notes[-1]
    with pytest.raises(ValueError, match="`clip`"):
        wall(200)
    assert wall(200, always=True).signals["wall.ambient"].values.max() == 0


def test_the_rayleigh_number_is_the_textbook_one():
    metal, liquid = jstefan.Material.named("gallium"), CATALOGUE["gallium"].liquid
    numbers = rayleigh_numbers(metal, liquid, np.array([0.02]), np.array([8.0]))
    expected = 9.81 * 1.2e-4 * 8 * 0.02**3 * 6093**2 * 381.5 / (1.81e-3 * 32)
    assert (numbers["below"][0], numbers["above"][0]) == pytest.approx((expected, 0))


@pytest.mark.parametrize(
    ("name", "front", "wall", "heated"),
    [
        ("water", 0.05, 3, ["above"]),
        ("water", 0.01, 20, ["below"]),
        ("water", 0.10, 20, ["below", "above"]),
        ("water", 0.002, 20, []),
        ("octadecane", 0.001, 38, []),
        ("ice", 1.0, -20, []),
    ],
)
def test_convection_depends_on_thickness_and_on_waters_density_maximum(name, front, wall, heated):
    notes = convection_notes(jstefan.Material.named(name), [0, front], [wall, wall], str)
    assert re.findall(r"heated from (\w+)", " ".join(notes)) == heated


@pytest.mark.parametrize("message", MESSAGES.values())
def test_findings_name_flags_and_not_python_arguments(message):
    assert not re.search(r"`|front_flux|GaussNewton|Initial\b", with_flags(message))


def test_json_has_no_nan():
    text = json_text({"a": np.array([1.0, np.nan]), "b": np.float64("inf"), "c": np.True_})
    assert json.loads(text) == {"a": [1.0, None], "b": None, "c": True}


def test_a_narrow_band_gets_more_digits():
    assert banded(20.01, 20.0, 20.02, "W/m²") == "20.01 W/m² (95 % band 20.00 to 20.02)"
