"""Floating ice in a `Case` and in the command, and the command's flags of the surface."""

import numpy as np
import pandas as pd
import pytest
import xarray
from case_support import labelled
from cli_support import case_of, isolated, run, strict_json

import jstefan
from experiments.references.lake_reference import march, synthetic_weather
from jstefan import Case, Unknown, Water, Weather
from jstefan._case.fields import unit_at
from jstefan._case.statement import Statement

DAY = 86_400.0
WEATHER = pd.DataFrame(synthetic_weather(3), pd.date_range("2030-07-01", periods=1097))
ICE = pd.Series(march(WEATHER.to_numpy(), 12, 5.0, 18.0, 6.0)[:, 0], WEATHER.index)
TURNS = (ICE > 0).astype(int).diff()
FLAGS = "--air", "air", "--material", "ice", "--water-depth", "5", "--far-temperature", "18"


def lake(weather=WEATHER, latitude=50.0, **keywords):
    snowfall = labelled(weather["snowfall"] * 8.64e7, weather.index, "mm/day")
    wall = Weather(labelled(weather["air"] + 273.15, weather.index, "K"), latitude, snowfall)
    return Case(wall, **{"material": "ice", "far": Water(5.0, 18.0)} | keywords)


@pytest.fixture(scope="module")
def north():
    return lake().solve()


@pytest.mark.slow
def test_dates_and_units_give_what_plain_numbers_do(north):
    times = DAY * np.arange(len(WEATHER))
    air, snowfall = (jstefan.Series(times, WEATHER[name].values) for name in ("air", "snowfall"))
    wall = Weather(air, 50.0, snowfall, day_of_year=182.0, year=365.2425)
    plain = jstefan.solve(wall, times, material="ice", far=Water(5.0, 18.0))
    np.testing.assert_allclose(north.front, plain.front, atol=0.01)
    dataset = north.to_xarray()
    assert dataset["ice_on"].dt.year.values.tolist() == [2030, 2031, 2032]
    assert set(dataset["ice_off"].dt.month.values) <= {4, 5}
    assert dataset["snow"].max() > 0.05 and dataset["water_temperature"].units == "degC"
    assert "given in mm/day" in str(lake()) and "FloatingIce" in str(lake())


@pytest.mark.slow
def test_the_southern_hemisphere_has_its_winter_half_a_year_later(north):
    shifted = WEATHER.set_axis(WEATHER.index + pd.Timedelta(days=183))
    south = lake(shifted, -50.0).solve()
    # Its winter sun is 6 % weaker, which is enough for an earlier cold spell to freeze the lake.
    np.testing.assert_allclose(south.ice_on / DAY, north.ice_on / DAY, atol=7)
    np.testing.assert_allclose(south.ice_off / DAY, north.ice_off / DAY, atol=4)
    assert set(south.to_xarray()["ice_off"].dt.month.values) <= {10, 11}


@pytest.mark.parametrize(("calendar", "year", "day"), [("360_day", 360, 181), ("noleap", 365, 182)])
def test_a_models_calendar_sets_the_suns_year(calendar, year, day):
    time = xarray.date_range("2130-07-01", periods=400, calendar=calendar, use_cftime=True)
    air = xarray.DataArray(WEATHER["air"].values[:400], {"time": time})
    case = Case(Weather(air, 50.0), material="ice", far=Water(5.0))
    wall = Statement(case, "solve").at_guesses()["wall"]
    assert (wall.year, wall.day_of_year) == (year, day)


@pytest.mark.parametrize(
    ("field", "unit", "factor"),
    [
        ("snowfall", "mm/day", 1e-3 / DAY),
        ("snowfall", "m d-1", 1 / DAY),
        ("snowfall", "kg m-2 s-1", 1e-3),
        ("snowfall", "kg/m²/h", 1e-3 / 3600),
        ("snowfall", "0.1 m/day", 0.1 / DAY),
        ("wind", "km/h", 1 / 3.6),
        ("wind", "m s**-1", 1),
        ("humidity", "%", 0.01),
        ("shortwave", "MJ/m2/day", 1e6 / DAY),
        ("latitude", "degrees_north", 1),
    ],
)
def test_units_of_the_weather(field, unit, factor):
    assert unit_at(f"wall.{field}", unit).factor == pytest.approx(factor)


@pytest.mark.parametrize(
    ("field", "unit"), [("snowfall", "mm"), ("shortwave", "J m-2"), ("humidity", "Pa")]
)
def test_a_sum_or_another_quantity_is_refused(field, unit):
    with pytest.raises(ValueError, match="not a known unit"):
        unit_at(f"wall.{field}", unit)


def test_a_degree_sign_that_was_left_undecoded_is_read():
    assert unit_at("wall.air", "\udcc2\udcb0F").factor == pytest.approx(5 / 9)
    assert unit_at("wall.latitude", "\udcc2\udcb0").factor == 1


def test_a_missing_season_is_refused():
    with pytest.raises(ValueError, match="bridge_gaps"):
        lake(WEATHER.drop(WEATHER.index[150:200])).solve()


@pytest.mark.slow
def test_a_map_gives_each_cell_its_dates(north):
    depth = xarray.DataArray([5.0, 10.0, np.nan], dims="site")
    found = lake(far=Water(depth, 18.0)).map()
    assert found["ok"].values.tolist() == [True, True, False]
    dates = found["ice_on"].isel(winter=slice(3))
    assert (abs(dates.isel(site=0) - north.to_xarray()["ice_on"]) < pd.Timedelta("2s")).all()
    assert (dates.isel(site=1) > dates.isel(site=0)).all() and dates.isel(site=2).isnull().all()


@pytest.fixture
def folder(tmp_path):
    table = WEATHER.assign(snowfall=WEATHER["snowfall"] * 8.64e7, ice=ICE[::14])
    table.to_csv(tmp_path / "lake.csv", index_label="date")
    dates = {"on": TURNS.index[TURNS > 0], "off": TURNS.index[TURNS < 0]}
    pd.DataFrame(dates).to_csv(tmp_path / "dates.csv", index=False)
    with isolated(tmp_path):
        yield tmp_path


@pytest.mark.slow
def test_the_command_solves_a_lake_and_saves_its_case(folder, north):
    weather = "--weather", "latitude=50,snowfall=snowfall:mm/day"
    done = run("solve", "lake.csv", *FLAGS, *weather, "--out", "out")
    assert done.status == 0 and "Ice-off" in done.out, done.err
    table = pd.read_csv(folder / "out" / "solution.csv")
    np.testing.assert_allclose(table["snow [m]"], north.snow, atol=1e-6)
    assert len(strict_json(folder / "out" / "solution.json")["ice_on"]) == 3
    np.testing.assert_allclose(Case.load("out/case.toml").solve().front, north.front, atol=1e-6)


@pytest.mark.slow
def test_the_command_finds_the_depth_and_the_heat_of_an_independent_lake(folder):
    weather = "snowfall=snowfall:mm/day,shortwave=shortwave,longwave=longwave,wind=wind"
    done = run(
        *("fit", "lake.csv", "--with", "dates.csv", *FLAGS[:4], *FLAGS[6:], "--out", "out"),
        *("--weather", weather, "--weather", "humidity=humidity:%", "--unit", "m"),
        *("--front", "ice", "--ice-on", "on", "--ice-off", "off"),
        *("--unknown", "water-depth,front-flux"),
    )
    assert done.status == 0, done.err
    summary = strict_json(folder / "out" / "fit.json")
    assert summary["ok"], summary["diagnostics"]
    assert summary["unknowns"]["water_depth"]["value"] == pytest.approx(5.0, abs=0.5)
    assert summary["unknowns"]["front_flux"]["value"] == pytest.approx(6.0, abs=1.0)
    assert "'off': ice-off, 3 values" in str(Case.load("out/case.toml"))


def test_flags_of_radiation_ablation_and_buoyancy(folder):
    steel = "--material", "solid-steel", "--duration", "60", "--surroundings", "25"
    case = case_of("solve", *steel, "--emissivity", "0.8", "--ambient", "30", "--ablation")
    assert case.ablation and (case.wall.emissivity.value, case.wall.ambient.value) == (0.8, 30)
    wax = "--material", "octadecane", "--duration", "1h", "--temperature", "50"
    stirred = case_of("solve", *wax, "--buoyancy", "height=12cm,heated=below").buoyancy
    assert (stirred.height, stirred.heated) == (pytest.approx(0.12), "below")
    floe = "lake.csv", *FLAGS[:4], "--unit", "m", "--ablated", "ice", "--initial-front", "1"
    case = case_of("fit", *floe, "--unknown", "albedo=0.5+-0.1")
    assert isinstance(case.wall.albedo, Unknown) and isinstance(case.scheme, jstefan.FloatingIce)
    assert isinstance(case.observations["ice"], jstefan.Ablated)
    assert "needs --air" in run("solve", *wax, "--weather", "latitude=50").err
    assert "needs --emissivity" in run("solve", *steel).err
    assert "Give NAME=VALUE" in run("solve", *FLAGS, "--air", "-5", "--weather", "sun=3").err
