"""`jstefan fit`. Few tests fit, since each model compiles: the rest stop before that."""

import io
import re
import shlex
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray
from cli_support import case_of, isolated, run, strict_json

import jstefan
from jstefan._case import fitting, synthetic
from jstefan._case.statement import Statement
from jstefan._case.tree import built

DAY = 86_400
STATION = pd.read_csv(io.StringIO(synthetic.station_text(0)), comment="#")
BUOY = "--material ice --temperature surface --snow-depth snow --front ice"


@pytest.fixture(scope="module", autouse=True)
def workplace(tmp_path_factory):
    with isolated(tmp_path_factory.mktemp("fit")):
        STATION.to_csv("station.csv", index=False)
        yield


def fitted(flags):
    result = run("fit", *shlex.split(flags))
    assert result.status == 0, result.err
    return strict_json(Path("jstefan-out/fit.json")), pd.read_csv("jstefan-out/fit.csv")


def study(flags, table=None):
    """What the command would fit."""
    if table is not None:
        table.to_csv("changed.csv", index=False)
    return Statement(case_of("fit", *shlex.split(flags)), "fit")


@pytest.mark.slow
def test_the_demo_finds_the_truth_and_its_command_repeats_it():
    result = run("demo", "--fit")
    assert result.status == 0, result.err
    demo = strict_json(Path("jstefan-demo/fit.json"))
    for name, truth in demo["synthetic"].items():
        found = demo["unknowns"][name]
        assert 0.9 * truth < found["lower"] < truth < found["upper"] < 1.1 * truth
    assert demo["ok"] and demo["format_version"] == 1
    assert [each["rms"] for each in demo["left_out"]] == pytest.approx([0.002, 0.1, 0.1], rel=0.15)
    assert demo["forecast"]["front"]["value"] == pytest.approx(synthetic.true_front()(90), abs=2e-3)

    again, curves = fitted(result.out.partition("your own file: jstefan fit ")[2])
    assert again["unknowns"] == demo["unknowns"]
    assert curves["time"][curves["forecast"]].iloc[0] == "2024-02-01T00:00:00"
    rows = pd.read_csv("jstefan-out/residuals.csv")
    assert len(rows) == 5 * len(STATION) and rows["time"][rows["fitted"]].max() < "2024-02"
    assert np.std(rows["measured"] - rows["model"]) < 0.1
    front = jstefan.read("jstefan-out/fit.csv", front="front").front
    np.testing.assert_allclose(front, curves["front [m]"])


@pytest.mark.slow
def test_a_varying_far_side_finds_the_noise_of_a_constant_one_and_widens_the_forecast():
    flags = f"station.csv {BUOY} --sensor T0@0 --check T1..T3@10+10 --forecast-after 2024-01"
    constant, _ = fitted(f"{flags} --unknown snow-conductivity,ocean-heat")
    varying, curves = fitted(f"{flags} --unknown snow-conductivity --varying ocean-heat")
    noises = [[each["noise"] for each in s["observations"]] for s in (constant, varying)]
    assert noises[1] == pytest.approx(noises[0], rel=0.05)
    narrow, wide = (s["forecast"]["front"] for s in (constant, varying))
    assert wide["lower"] < narrow["lower"] - 0.01 and wide["upper"] > narrow["upper"] + 0.01
    seen = curves["front_flux [W/m2]"][~curves["forecast"]]
    np.testing.assert_allclose(seen, synthetic.WATER_HEAT, atol=1)


@pytest.mark.slow
def test_thermocouples_alone_give_the_flux_and_the_front():
    summary, curves = fitted(
        "station.csv --material ice --sensor T0..T3@0+10cm --initial-front 10cm --front-flux 4"
    )
    days = np.linspace(0, synthetic.DAYS, synthetic.SAMPLES)
    flux = synthetic.ICE.conductivity * synthetic.true_cooling(days * DAY, 0.0, order=1)
    assert summary["ok"] and summary["unknowns"]["flux"]["varying"]
    assert np.linalg.norm(curves["wall_flux [W/m2]"] - flux) < 0.03 * np.linalg.norm(flux)
    np.testing.assert_allclose(curves["front [m]"], synthetic.true_front()(days), atol=0.003)


@pytest.mark.slow
def test_solve_takes_snow():
    def front(flags):
        result = run("solve", "--material", "ice", "--initial-front", "10cm", *flags.split())
        assert result.status == 0, result.err
        return strict_json(Path("jstefan-out/solution.json"))["final"]["front"]

    measured = "station.csv --temperature surface --snow-depth snow --snow-conductivity 0.22"
    assert front(f"{measured} --front-flux 4") == pytest.approx(synthetic.true_front()(90), 2e-3)
    air = "--ambient -20 --duration 30d --coefficient"
    assert front(f"{air} 6 --snow-depth 10cm") == pytest.approx(front(f"{air} 2"))


def test_an_offset_moves_ice_into_snow():
    plain, moved = (study(f"station.csv {BUOY} --wall-offset {x}") for x in (0, 3))
    np.testing.assert_allclose(plain.fitted["ice"].values - moved.fitted["ice"].values, 0.03)
    np.testing.assert_allclose(moved.at_guesses()["wall"].depth.values[[0, -1]], [0.07, 0.15])


def test_gaps_spikes_warm_spells_and_bare_ice():
    table = STATION.copy()
    table.loc[:3, "ice [cm]"] = table.loc[50:80, "surface [C]"] = table["T2 [C]"] = np.nan
    table.loc[100, "ice [cm]"], table.loc[110:111, "T1 [C]"] = 0, 85
    table.loc[120:125, "surface [C]"], table.loc[200:220, "snow [cm]"] = 1.5, 0
    found = study(f"changed.csv {BUOY} --sensor T1..T3@10+10", table)
    notes, front = " ".join(found.notes), found.fitted["ice"].values
    assert found.clock.origin == pd.Timestamp("2023-12-02")
    assert front.size == len(table) - 5 and front.min() > 0.09
    string = found.fitted["T1..T3"]
    assert list(string.depth) == [0.1, 0.3] and np.isnan(string.values).sum() == 2
    # Under snow the solver itself holds the wall, and only once the ice has warmed.
    assert found.signals["wall.temperature"].values.max() == 1.5
    assert found.signals["wall.depth"].values.min() == 0
    for remark in "3 spike(s)", "has gaps":
        assert remark in notes
    assert study(f"changed.csv {BUOY} --keep-all").fitted["ice"].values.min() == 0


def test_a_second_file_is_put_on_the_first_ones_clock():
    other = pd.DataFrame({"when": STATION["date"], "probe": STATION["T1 [C]"] + 273.15})[40::2]
    found = study(f"station.csv {BUOY} --with changed.csv --check probe@10 --unit K", other)
    probe = found.held["probe"]
    assert (probe.times[0], probe.times[1], probe.depth) == (10 * DAY, 10.5 * DAY, 0.1)
    np.testing.assert_allclose(probe.values, STATION["T1 [C]"][40::2], atol=1e-9)
    Path("days.csv").write_text("day,probe\n1,-2\n2,-3\n")
    mixed = run("fit", *f"station.csv {BUOY} --with days.csv --check probe@1".split())
    assert mixed.status == 2 and "one clock" in mixed.err


@pytest.mark.parametrize("sign", [1, -1])
def test_levels_are_depths_or_elevations(sign):
    depths, times = np.array([-0.1, 0, 0.1, 0.2, 0.9]), pd.date_range("2030-01-01", periods=5)
    profile = np.array([-20.0, -9, -6, -3, 0])[:, None] + np.zeros(5)
    variables = {
        "T": (("z", "time"), profile, {"units": "degC"}),
        "hi": ("time", np.linspace(0.3, 0.4, 5), {"units": "m"}),
    }
    levels = {"time": times, "z": ("z", 100 * sign * depths, {"units": "cm"})}
    xarray.Dataset(variables, levels).to_netcdf("buoy.nc", engine="scipy")
    flags = "buoy.nc --material ice --front hi --temperature -9 --sensor"
    whole = study(f"{flags} T").fitted["T"]
    assert list(whole.depth) == [0, 0.1, 0.2] and list(whole.values[0]) == [-9, -6, -3]
    part = study(f"{flags} T@5..15cm --wall-offset 10cm").fitted["T"]
    assert (part.depth, part.values[0]) == (0.1, -3)


def test_guesses_reach_the_model():
    found = study(
        "station.csv --material freezing-soil --front ice --ambient surface --conductivity 1.5 "
        "--unknown coefficient=20+-5,ice-content --front-flux 3+-1 --initial-front 10"
    )
    priors = {name: (each.guess, each.sd) for name, each in found.unknowns.items()}
    assert priors == {
        "wall.coefficient": (20, 5),
        "material.ice_content": (0.4, 0.2),
        "front_flux": (3, 1),
    }
    assert 0.99 < found.unknowns["material.ice_content"].transform(9.0) < 1
    values = found.guesses | {"material.ice_content": 0.7, "wall.coefficient": 12.0}
    made, soil = built(found.keywords, values), jstefan.Material.named
    assert made["material"].conductivity == 1.5 and made["initial"].front == pytest.approx(0.1)
    assert made["material"].latent_heat == soil("freezing-soil", ice_content=0.7).latent_heat
    assert made["wall"].coefficient(0.0) == 12


@pytest.mark.parametrize(
    ("failures", "words"),
    [
        (["STALLED", "TOO_FEW_MODES", "VANISHED"], "vanishes"),
        (["TOO_FEW_MODES"] * 9, "too sharp"),
    ],
)
def test_a_scheme_that_fails_is_refined_at_most_twice_and_says_so(monkeypatch, failures, words):
    case, schemes, said = case_of("fit", "station.csv", *BUOY.split()), [], []

    def failing(model, *arguments):
        schemes.append(model.schemes[0])
        status = jstefan.Status[failures[len(schemes) - 1]]
        return SimpleNamespace(
            ok=False,
            findings=jstefan.Finding.BAD_INPUT,
            messages=[status.message],
            solution=[SimpleNamespace(status=status, scheme=schemes[-1])],
            _objective=SimpleNamespace(model=model),
            _flags=SimpleNamespace(failed=True),
        )

    monkeypatch.setattr(fitting, "fitted", failing)
    with pytest.raises(ValueError, match=words):
        case.fit(said.append)
    assert schemes[:2] == [fitting.COARSE, fitting.FINE] and len(set(schemes)) == 3
    assert len(said) == 2 and "against too few modes (2 of at most 2)" in said[1]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (f"{BUOY} --unknown salt", "Choose from snow-conductivity"),
        (f"{BUOY} --varying conductivity", "Choose from front-flux, flux"),
        (f"{BUOY} --unknown flux", "one wall condition"),
        (f"{BUOY} --unknown coefficient", "go together"),
        (f"{BUOY} --unknown ice-content", "has no ice content"),
        (f"{BUOY} --unknown front-flux=1 --front-flux 2", "two values"),
        (f"{BUOY} --unknown snow-conductivity=-1", "above 0"),
        (f"{BUOY} --initial-front 10", "Nothing is unknown"),
        (f"{BUOY} --sensor T1", "where its sensors are"),
        (f"{BUOY} --sensor T1..T3@10", "where its sensors are"),
        (f"{BUOY} --check T9@1", "no column 'T9' for --check"),
        (f"{BUOY} --sensor T1@-1", "negative"),
        (f"{BUOY} --forecast-after 2025", "outside the period"),
        (f"{BUOY} --wall-offset 30", "--wall-offset"),
        (f"{BUOY} --unit mm", "--unit says mm"),
        (f"{BUOY} --apart front-flux", "Give --by"),
        (f"{BUOY} --borehole", "Leave out --temperature"),
        ("--material ice --flux 500 --front ice", "For a constant, write 500.0"),
        ("--material ice --flux 9.0 --snow-depth snow", "does not change a flux"),
        ("--material ice --temperature T0 --unknown snow-conductivity", "Give --snow-depth"),
        ("--material ice --sensor T0@0", "Give --initial-front"),
        ("--material water --temperature T0 --front ice", "never drives"),
    ],
)
def test_bad_input_names_its_cure(flags, words):
    result = run("fit", "station.csv", *flags.split(), "--out", "refused")
    assert result.status == 2 and words in result.err, result.err
    assert not Path("refused").exists()


def test_only_a_constant_wall_may_outlast_the_file():
    days = np.ptp(study(f"station.csv {BUOY} --unknown snow-conductivity").clock.times) / DAY
    constant = "station.csv --material ice --front ice --temperature -10 --unknown conductivity"
    for wanted in 10, 2 * days:
        times = study(f"{constant} --duration {wanted}d").clock.times
        assert np.ptp(times) == pytest.approx(wanted * DAY) and np.all(np.diff(times) > 0)
    with pytest.raises(jstefan.InputError, match="longer than the record"):
        study(f"station.csv {BUOY} --unknown snow-conductivity --duration {2 * days}d")


@pytest.mark.slow
def test_a_fit_predicts_past_its_last_observation():
    ice, times = jstefan.Material.named("ice"), DAY * np.arange(21.0)
    exact = jstefan.examples.neumann(10 * ice.specific_heat / ice.latent_heat)
    measured = np.random.default_rng(0).normal(exact.front(ice.diffusivity * times), 0.002)
    result = jstefan.Case(
        jstefan.Temperature(jstefan.Unknown(-6.0)),
        material="ice",
        initial=jstefan.Initial(0.0),
        observations={"ice": jstefan.Front(times, measured)},
        duration="60d",
    ).fit()
    front = result.curves["front"]
    assert front.lower[-1] < exact.front(ice.diffusivity * 60 * DAY) < front.upper[-1]
    assert front.upper[-1] - front.lower[-1] < 0.01
    assert re.search(r"RMS residual 0\.00\d+ m,", repr(result))
