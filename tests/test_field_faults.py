"""Kinds of field record that a fit or a command could misread. All are synthetic."""

from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from case_support import SOIL, ground, labelled, station, station_case
from cli_support import case_of, isolated, run, strict_json

import jstefan
from experiments.fits import far_side
from jstefan import Case, Finding, Front, Sensor, Unknown
from jstefan._case.statement import Statement
from jstefan._case.wet_start import doubtful_zone

DATA = station()
doubtful = pytest.mark.filterwarnings("ignore::jstefan.AccuracyWarning")


@doubtful
@pytest.mark.slow
def test_far_side_heat_that_rises_or_pulses_is_not_taken_for_noise():
    rows = pd.DataFrame([far_side.score(seed, with_sensor=False) for seed in range(12)])
    large = rows[rows["change"] > 20]
    assert len(large) >= 4 and (large["error"] < large["change"] / 4).all()
    assert rows["covered"].mean() > 90


@pytest.mark.slow
def test_a_forecast_that_misses_is_doubtful_and_blames_surface_melt():
    spring = DATA["time"] > np.datetime64("2024-02-05")
    melted = DATA["ice"] - 0.3 * spring.cumsum()
    data = DATA.assign(
        ice=melted.assign_attrs(units="cm"), surface=DATA["surface"].where(~spring, 2.0)
    )
    checks = {"T1": Sensor(0.1, data["T1"].where(~spring))}
    case = station_case(data, checks=checks, forecast_after="2024-01", depths=0.2)
    with pytest.warns(jstefan.AccuracyWarning, match="far outside") as caught:
        result = case.fit()
    assert not result.ok and Finding(int(result.findings)) == Finding.MISSED_FORECAST
    assert "'ice'" in str(caught[0].message) and "surface melt" in str(caught[0].message)


@pytest.mark.parametrize(
    ("readings", "zone"),
    [
        ([0, -0.05, -0.05, -0.05, -1.05], (0, 3.2, True)),
        ([-4.25, 0, 0, 0.1, 0.1], (0.94, 4, True)),
        ([0, 0, 0, 1, 2], (0, 2.25, False)),
        ([5, 2, -1, -3, -4], None),
        ([4, 2, 0.1, -2, -4], None),
    ],
)
def test_only_a_stretch_of_readings_at_the_melting_point_is_in_doubt(readings, zone):
    found = doubtful_zone(jstefan.Series(np.arange(5), readings), 0.0)
    assert found == (zone and pytest.approx(zone, abs=0.01))


@doubtful
@pytest.mark.slow
def test_wet_ground_offsets_and_a_faulty_check_in_a_borehole():
    days, depths = pd.date_range("2030-10-01", periods=200), [0, 0.2, 0.4, 0.6, 0.98, 1.0]
    top = -14 * np.sin(np.pi * np.arange(200) / 220)
    table = pd.DataFrame(ground(top, depths, 1.0, -0.3, thawed=0.6), days, depths)
    table[0.98] -= 0.12
    faulty = labelled(table[0.4] + 5.0 * (table[0.4] < -1), days)
    frozen = jstefan.Material.named("freezing-soil", ice_content=0.4, conductivity=Unknown(2.0))
    case = Case.borehole(table, SOIL["thawing-soil"], frozen, checks={"bad": Sensor(0.4, faulty)})
    result = case.replace(keep_all=True).fit()
    assert result.scores["string"].rms < 0.15
    conductivity = result["far.material.conductivity"].value
    assert conductivity == pytest.approx(SOIL["freezing-soil"].conductivity, rel=0.15)
    assert result.solution.front[0] == pytest.approx(0.6, abs=0.08)
    assert result.deepest.value == pytest.approx([0.6], abs=0.08)
    # Every frozen sample counts, and the check alone makes the result doubtful.
    assert result.held_out["bad"].samples == 200 and result.held_out["bad"].rms > 4
    assert Finding(int(result.findings)) == Finding.MISSED_FORECAST
    again = case.fixed(result).solve()
    np.testing.assert_allclose(again.front, result.solution.front, atol=0.005)
    notes = " ".join(result.notes)
    assert "liquid share of that zone was estimated" in notes and "0.98 m' reads 0.1" in notes


@pytest.mark.slow
@pytest.mark.parametrize(("offset", "ok"), [(0.12, True), (1.0, False)])
def test_a_steady_sensor_may_have_a_small_offset(offset, ok):
    seconds = 21_600.0 * np.arange(361)
    steady = -offset + 0.02 * np.sin(seconds / 1e6)

    def model(start):
        wall = jstefan.Temperature(jstefan.Series(seconds, DATA["T0"].values))
        scheme = jstefan.Spectral(8, 1e-3, stages=3)
        return jstefan.solve(
            wall,
            seconds[[0, -1]],
            initial=jstefan.Initial(start),
            material="ice",
            front_flux=4.0,
            scheme=scheme,
        )

    # The layer reaches this sensor only in its last days.
    observations = {
        "ice": Front(seconds, DATA["ice"].values / 100),
        "deep": Sensor(0.6, seconds, steady),
    }
    result = jax.jit(lambda: jstefan.fit(model, {"start": Unknown(0.1, sd=0.01)}, observations))()
    assert (Finding.POOR_FIT not in Finding(int(result.findings))) == ok


@pytest.fixture
def borehole(tmp_path):
    days = pd.date_range("2030-01-01", periods=30, name="date")
    wide = pd.DataFrame({"0": np.linspace(-9, 4, 30), "1.5": -3.2, "2": -3.0, "3.5": -2.7}, days)
    with isolated(tmp_path):
        wide.to_csv("wide.csv")
        wide.melt(var_name="depth", value_name="temperature", ignore_index=False).to_csv("long.csv")
        yield


@pytest.mark.parametrize("file", ["wide.csv", "long.csv"])
@pytest.mark.parametrize("command", ["solve", "fit"])
def test_a_value_that_is_a_columns_name_is_that_column(borehole, command, file):
    flags = "--material thawing-soil --ice-content 0.3 --scheme enthalpy --temperature 0 "
    flags += "--end-temperature 3.5 --far-length 3.5 --far-temperature -3"
    flags += " --sensor 1.5@1.5 --unknown conductivity" * (command == "fit")
    case = case_of(command, file, *flags.split())
    made = Statement(case, command).at_guesses()
    assert made["wall"].temperature.values[0] == -9 and made["far"].length == 3.5
    assert set(made["far"].boundary.temperature.values) == {-2.7}
    assert "at 3.50 m: temperature, column '3.5' (-2.70 °C)" in repr(case)
    constant = case_of(command, file, *flags.replace("ure 3.5", "ure 3.6").split())
    assert "at 3.50 m: temperature, 3.60 °C" in repr(constant)


@pytest.mark.parametrize("file", ["wide.csv", "long.csv"])
def test_one_flag_makes_a_borehole_a_case(borehole, file):
    case = case_of("fit", file, "--borehole")
    same = Case.borehole(jstefan.read_dataset(file)["temperature"])
    for statement in (
        Statement(case, "fit"),
        Statement(same, "fit"),
        Statement(Case.load(same.save("c.toml")), "fit"),
    ):
        (string,) = statement.fitted.values()
        assert list(string.depth) == [1.5, 2] and statement.extent == 3.5
        assert set(statement.unknowns) == {
            "material.ice_content",
            "material.conductivity",
            "far.material.conductivity",
        }


@pytest.mark.slow
def test_the_command_fits_sites_together(tmp_path):
    table = DATA.to_dataframe().rename(columns={"ice": "ice_cm", "snow": "snow_cm"})
    with isolated(tmp_path):
        pd.concat([table.assign(site="north"), table[:200].assign(site="south")]).to_csv("two.csv")
        flags = "--material ice --front ice --temperature surface --snow-depth snow --sensor T0@0 "
        flags += "--unknown snow-conductivity,ocean-heat --by site --apart ocean-heat"
        done = run("fit", "two.csv", *flags.split())
        assert done.status == 0, done.err
        found = strict_json(Path("jstefan-out/fit.json"))["unknowns"]
        assert found["snow_conductivity"]["value"] == pytest.approx(0.22, rel=0.02)
        for site in "north", "south":
            assert found[f"{site}/front_flux"]["value"] == pytest.approx(4, rel=0.1)
        assert pd.read_csv("jstefan-out/fit.csv")["run"].value_counts().to_dict() == {
            "north": 361,
            "south": 200,
        }
        assert "share wall.conductivity\n" in repr(Case.load("jstefan-out/case.toml"))
