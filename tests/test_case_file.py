"""The case file: what is saved is what is loaded, and faults name their key."""

import shutil
import tomllib
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
import xarray
from case_support import labelled, station_case
from cli_support import isolated, run, strict_json

import jstefan
from jstefan import Case, FarPhase, Front, Layer, Material, Melting, Sensor, Temperature, Unknown
from jstefan._case import synthetic
from jstefan._case.statement import Statement

DAYS = pd.date_range("2030-03-20", periods=40)
RAMP = np.linspace(-3, -12, 40)


@pytest.fixture(autouse=True)
def workplace(tmp_path):
    with isolated(tmp_path):
        Path("data").mkdir()
        Path("data/station.csv").write_text(synthetic.station_text(0))
        yield


def understood(case):
    """All the numbers that the solver and the fit would be given."""
    statement = Statement(case, case.verb)
    parts = statement.at_guesses(), statement.unknowns, statement.fitted, statement.held
    leaves, structure = jax.tree.flatten((parts, statement.clock.times, statement.scheme))
    return structure, list(statement.clock.labels()), np.concatenate(leaves, axis=None)


def assert_same(case, other):
    (*form, numbers), (*other_form, other_numbers) = understood(case), understood(other)
    assert form == other_form
    np.testing.assert_allclose(numbers, other_numbers, rtol=1e-12, atol=1e-13)


def test_a_case_refers_to_its_file_and_moves_with_it():
    data = jstefan.read_dataset("data/station.csv", until="2024-02")
    case = station_case(data, checks={"T1": Sensor(0.1, data["T1"])}, forecast_after="2024-01-20")
    case.save("work/case.toml")
    table = tomllib.loads(Path("work/case.toml").read_text())
    assert table["format_version"] == 1 and table["material"] == "ice"
    assert table["wall"]["depth"] == {"file": "../data/station.csv", "variable": "snow"}
    assert [path.name for path in Path("work").iterdir()] == ["case.toml"]
    for folder in "data", "work":
        shutil.move(folder, Path("moved", folder))
    assert_same(case, Case.load("moved/work/case.toml"))


def test_a_series_that_was_changed_is_written_beside_the_case():
    data = jstefan.read_dataset("data/station.csv")
    data["snow"].values[100] += 1
    case = station_case(data)
    assert_same(case, Case.load(case.save("case.toml")))
    assert [path.name for path in Path().glob("case.*.csv")] == ["case.wall.depth.csv"]
    assert_same(case, Case.load(Case.load("case.toml").save("case.toml")))


def layered():
    content = Unknown(0.3, sd=0.1)
    table = Melting.table([-3, -1, 0, 2], [0, 9e3, 2e5, 2.1e5])
    varying = Material(jstefan.Series([-30, 30], [2, 1]), 900, 2000, 3e5, name="own")
    layers = [
        Layer(Material.named("thawing-soil", ice_content=content), 0.2, melting=table),
        Layer(varying, Unknown(0.3), other="ice", melting=Melting.between(-1, Unknown(0.0))),
        Layer("water", 0.1, melting=Melting.none()),
        Layer(Material.named("thawing-soil", ice_content=content, conductivity=1.1)),
    ]
    string = pd.DataFrame({0.1: RAMP, 0.3: RAMP / 2}, DAYS)
    return Case(
        Temperature(labelled(RAMP, DAYS)),
        material=layers,
        far=FarPhase(None, "sensors", 2.0, jstefan.Flux(jstefan.UnknownSeries(0.1, sd=0.2))),
        scheme=jstefan.Enthalpy(cells=40, step=43_200.0),
        observations={"string": Sensor(string, noise=0.1)},
    )


NOLEAP = xarray.date_range("2032-02-10", periods=40, calendar="noleap", use_cftime=True)
SECONDS = np.linspace(100, 4e5, 40)
CASES = {
    "layers": layered,
    "zone": lambda: Case(
        Temperature(labelled(RAMP + 273.15, DAYS.tz_localize("Europe/Oslo"), "K")), material="ice"
    ),
    "calendar": lambda: Case(Temperature(xarray.DataArray(RAMP, {"time": NOLEAP})), material="ice"),
    "dates": lambda: Case(Temperature(-5.0), DAYS, material=Material.named("sea-ice", salinity=5)),
    "pipe": lambda: Case(
        jstefan.Convection(20, 60),
        duration="2h",
        material=Material.named("octadecane", conductivity=0.2),
        geometry=jstefan.Cylinder(0.02, inward=True),
        far=FarPhase(None, jstefan.Series([0, 0.02], [20, 22])),
    ),
    "numbers": lambda: Case(
        jstefan.Snow(0.1, jstefan.Series(SECONDS, RAMP), coefficient=Unknown()),
        material="ice",
        initial=jstefan.Initial(0.1),
        observations={"ice": Front(SECONDS, 0.1 + SECONDS / 1e7, 0.01)},
    ),
    "dated pairs": lambda: Case(
        Temperature(jstefan.Series(DAYS, RAMP)),
        material="ice",
        observations={"ice": Front(DAYS, -RAMP / 30, np.linspace(0.01, 0.02, 40))},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_a_case_made_in_python_comes_back_the_same(name):
    case = CASES[name]()
    assert_same(case, Case.load(case.save("case.toml")))


def test_joined_cases_keep_what_they_share():
    data = jstefan.read_dataset("data/station.csv")
    one = station_case(data)
    joint = Case.join({"a": one, "b": station_case(data, front_flux=one.front_flux)})
    assert repr(Case.load(joint.save("case.toml"))) == repr(joint)


def test_saving_refuses_code_and_other_peoples_files():
    with pytest.raises(ValueError, match=r"`wall\.flux` is a function"):
        Case(jstefan.Flux(lambda t: t), [0, 1]).save("case.toml")
    Path("mine.toml").write_text("mine = 1")
    Path("case.wall.temperature.csv").write_text("mine")
    for name, words in ("mine.toml", "no case file"), ("case.toml", "no part of an earlier case"):
        with pytest.raises(ValueError, match=words):
            CASES["zone"]().save(name)
    assert Path("mine.toml").read_text() == "mine = 1" and not Path("case.toml").exists()


BY_HAND = """format_version = 1
material = "ice"
front_flux = "0.4 mW/cm2"
initial = { front = "10 cm" }

[wall]
kind = "Snow"
depth = { file = "data/station.csv", column = "snow" }
temperature = { file = "data/station.csv", variable = "surface" }
conductivity = "0.22 W/(m K)"
"""


@pytest.mark.slow
def test_a_case_written_by_hand_runs_with_its_units():
    Path("case.toml").write_text(BY_HAND)
    done = run("run", "case.toml")
    assert done.status == 0, done.err
    final = strict_json(Path("jstefan-out/solution.json"))["final"]
    assert final["front"] == pytest.approx(synthetic.true_front()(90), rel=2e-3)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (
            "conductivity =",
            "conductivty =",
            "wall.conductivty: there is no such key. Did you mean conductivity?",
        ),
        ("front_flux", "frontflux", "frontflux: there is no such key. Did you mean front_flux?"),
        ("W/(m K)", "W/m2", "wall.conductivity: wall.conductivity is in 'W/m2'"),
        ("10 cm", "10 kg", "initial.front: "),
        ("10 cm", "-10 cm", "initial.front: "),
        (
            'station.csv", column',
            'gone.csv", column',
            "wall.depth: there is no file 'data/gone.csv'",
        ),
        ('column = "snow"', 'column = "T0"', "wall.depth: The unit of column"),
        ('column = "snow"', 'colum = "snow"', "wall.depth.colum: there is no such key"),
        ('"surface"', '"top"', "wall.temperature: the file has no variable 'top'"),
        ('"surface"', '"ice"', "wall.temperature is in 'cm'"),
        ('"Snow"', '"os.system"', "wall.kind: it is 'os.system'"),
        ('"ice"\n', '"cheese"\n', "material: There is no material named 'cheese'"),
        ('"ice"\n', '"ice"\nclip = "no"\n', "clip: it is 'no'. Give true or false"),
        ("version = 1", "version = 2", "Upgrade jstefan"),
        ("[wall]", "[wall", "not TOML"),
    ],
)
def test_a_fault_names_its_key_and_a_cure(old, new, words):
    Path("case.toml").write_text(BY_HAND.replace(old, new))
    done = run("run", "case.toml", "--out", "never")
    assert done.status == 2 and words in done.err, done.err
    assert not Path("never").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "name"),
    [
        (
            "solve data/station.csv --material ice --temperature T0 --initial-front 9cm --depth "
            "5cm",
            "solution.csv",
        ),
        ("solve --material ice --temperature -10 --until-temperature -5@10cm", "solution.csv"),
        (
            "invert data/station.csv --material ice --front ice --front-flux 4+-1 --until 2024-01",
            "bands.csv",
        ),
        ("invert data/station.csv --material ice --front ice --by year", "overview.csv"),
        pytest.param(
            "fit data/station.csv --material ice --front ice --temperature surface --snow-depth "
            "snow "
            "--sensor T0@0 --unknown snow-conductivity,front-flux",
            "fit.csv",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_command_leaves_the_case_that_repeats_it(command, name):
    assert (first := run(*command.split(), "--out", "first")).status == 0, first.err
    assert (again := run("run", "first/case.toml", "--out", "again")).status == 0, again.err
    tables = (pd.read_csv(Path(folder, name)) for folder in ("again", "first"))
    pd.testing.assert_frame_equal(*tables, rtol=1e-12, atol=0)
    assert run("run", "first/case.toml", "--out", "first").status == 0
    assert Path("first/case.toml").exists()
    if name == "fit.csv":
        result = station_case(jstefan.read_dataset("data/station.csv")).fit()
        found = strict_json(Path("first/fit.json"))["unknowns"].values()
        for each in found:
            assert result[each["path"]].upper == pytest.approx(each["upper"], rel=1e-6)
        assert len(found) == 3
