"""`Case`: dates, units, unknowns by path, several runs, and results as datasets."""

import dataclasses

import jax
import numpy as np
import pandas as pd
import pytest
import xarray
from case_support import DAY, labelled, station, station_case
from matplotlib.figure import Figure

import jstefan
from experiments.references.reference import reference
from jstefan import Case, Convection, FarPhase, Front, Layer, Material, Sensor, Temperature, Unknown
from jstefan._case import synthetic
from jstefan._case.statement import Statement
from jstefan._case.tree import built

DAYS = pd.date_range("2030-11-01", periods=31)
ICE = Material.named("ice")
DATA = station()


def neumann(cold, seconds):
    exact = jstefan.examples.neumann(cold * ICE.specific_heat / ICE.latent_heat).front(1.0)
    return float(exact) * np.sqrt(ICE.diffusivity * np.asarray(seconds))


@pytest.mark.parametrize(
    "wall",
    [
        labelled(-10, DAYS),
        labelled(263.15, DAYS, "K"),
        labelled(14, DAYS.tz_localize("Europe/Oslo"), "degF"),
        xarray.DataArray(np.full(31, 263.15), {"time": DAYS}, attrs={"units": "K"}),
        xarray.DataArray(np.full(31, -10.0), {"time": ("time", np.arange(31), {"units": "d"})}),
        jstefan.Series(DAYS, np.full(31, -10.0)),
    ],
)
def test_series_bring_their_clock_and_their_unit(wall):
    solution = Case(Temperature(wall), material="ice").solve()
    np.testing.assert_allclose(solution.front, neumann(10, DAY * np.arange(31)), rtol=1e-6)
    assert solution.to_xarray().sizes["time"] == 31


def test_solve_takes_dates_and_gives_them_back():
    solution = jstefan.solve(Temperature(labelled(-10, DAYS)), DAYS[10:], material="ice")
    table = solution.to_xarray()
    assert list(table["time"].to_index()) == list(DAYS[10:])
    assert table["front"].units == "m" and table["ok"].item() is True
    np.testing.assert_allclose(table["front"].sel(time="2030-11-21"), neumann(10, 10 * DAY), 1e-6)
    assert solution.front_at("2030-11-21") == pytest.approx(neumann(10, 10 * DAY), rel=1e-6)
    constant = jstefan.solve(Temperature(-10.0), ["2030-11-11", "2030-12-01"], material="ice")
    assert constant.front[-1] == pytest.approx(float(solution.front[-1]), rel=1e-6)


@pytest.mark.slow
def test_a_dated_solve_is_differentiable():
    def last(coefficient, air, times):
        return jstefan.solve(Convection(coefficient, air), times, material="ice").front[-1]

    seconds, air = DAY * np.arange(31), np.linspace(-5, -20, 31)
    dated = jax.grad(last)(10.0, labelled(air, DAYS), DAYS)
    assert dated == pytest.approx(
        float(jax.grad(last)(10.0, jstefan.Series(seconds, air), seconds))
    )


def test_invert_takes_a_dated_series_and_has_the_second_range():
    estimate = jstefan.invert(DATA["ice"], material="ice")
    plain = jstefan.invert(DAY * np.arange(361) / 4, DATA["ice"].values / 100, material="ice")
    np.testing.assert_allclose(estimate.flux, plain.flux, rtol=1e-9)
    pair = jstefan.invert(DATA["time"], DATA["ice"], material="ice")
    np.testing.assert_array_equal(pair.flux, estimate.flux)
    assert estimate.second_range["energy"] == pytest.approx(plain.second_range["energy"])
    summary, table = estimate.summary(), estimate.to_xarray()
    assert summary["with_material"]["mean_flux"]["upper"] > summary["mean_flux"]["upper"]
    assert [month["month"] for month in summary["monthly_mean_flux"]][:2] == ["2023-12", "2024-01"]
    assert table["flux"].ancillary_variables == "lower upper"
    wider = summary["with_material"]["mean_flux"]["upper"]
    assert table["mean_flux_range_upper"] == wider and f"to {wider:.4g} W/m²" in repr(estimate)
    assert table["mean_flux_upper"] == pytest.approx(summary["mean_flux"]["upper"])
    assert np.datetime64("2024-02-15") < table["resolved_until"] < table["time"][-1]


def test_an_inversion_says_that_it_uses_no_prior_of_the_first_thickness():
    def notes(start):
        case = Case(material="ice", initial=start, observations={"ice": jstefan.Front(DATA["ice"])})
        return " ".join(case.invert().notes)

    assert "are not used" in notes(jstefan.Initial(jstefan.Unknown(0.1, sd=0.01)))
    assert "are not used" not in notes(jstefan.Initial(jstefan.Unknown()))


def test_results_write_netcdf_that_reads_back(tmp_path):
    calendar = xarray.date_range("2031-02-20", periods=31, calendar="noleap", use_cftime=True)
    wall = xarray.DataArray(np.full(31, -10.0), {"time": calendar})
    table = Case(Temperature(wall), material="ice", depths=[0, 0.1]).solve().to_xarray()
    table.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    with xarray.open_dataset(tmp_path / "a.nc", engine="h5netcdf") as stored:
        assert list(stored["time"].values) == list(calendar)
        assert stored.Conventions.startswith("CF-") and stored["depth"].positive == "down"
        assert all("long_name" in each.attrs for each in stored.variables.values())
        np.testing.assert_allclose(stored["temperature"][-1], [-10, -8.3], atol=0.05)


def test_a_melt_that_may_convect_has_a_note_in_python():
    solution = jstefan.solve(Temperature(60.0), np.linspace(0, 3600, 31), material="octadecane")
    assert solution.ok and "may convect" in solution.notes[0] and "may convect" in repr(solution)
    assert jstefan.solve(Temperature(-10.0), np.linspace(0, 3600, 31), material="ice").notes == []


def test_printing_says_how_each_input_was_understood():
    far = FarPhase(None, 4.0, 2.0, Temperature(labelled(277.15, DATA["time"].values, "K", "deep")))
    text = repr(station_case(DATA, far=far, front_flux=None, forecast_after="2024-01"))
    for words in (
        "column 'snow' (0.0400 to 0.130 m, given in cm)",
        "at 2.00 m: temperature, column 'deep' (4.00 °C, given in K)",
        "wall.conductivity  unknown, from 0.3 ± 0.15 W/m/K",
        "Held out",
    ):
        assert words in text, text
    assert "cannot be read" in repr(Case(Temperature(DATA["ice"]), material="ice"))


def test_any_number_can_be_unknown_and_is_named_by_its_path():
    shared = Unknown(0.3)
    peat = Material(Unknown(0.5), 1000, 3000, 2e5, Unknown(0.0))
    layers = [
        Layer(
            peat, Unknown(0.2), melting=jstefan.Melting.unfrozen_water(0.05, Unknown(-0.4), shared)
        ),
        Layer(Material.named("thawing-soil", ice_content=shared, density=Unknown())),
    ]
    far = FarPhase(None, Unknown(-2.0), 3.0, jstefan.Flux(jstefan.UnknownSeries()))
    probe = Sensor(Unknown(0.1), DATA["T1"], offset=Unknown())
    case = Case(Temperature(DATA["surface"]), material=layers, far=far, observations={"p": probe})
    statement = Statement(case, "fit")
    assert list(statement.unknowns) == [
        "material[0].material.conductivity",
        "material[0].material.melting_temperature",
        "material[0].thickness",
        "material[0].melting.b",
        "material[0].melting.water_content",
        "material[1].material.density",
        "far.temperature",
        "far.boundary.flux",
        "observations.p.depth",
        "observations.p.offset",
    ]
    values = statement.guesses | {"material[0].melting.water_content": 0.5}
    made = built(statement.keywords, values)["material"]
    assert (
        made[1].material.latent_heat == Material.named("thawing-soil", ice_content=0.5).latent_heat
    )
    assert statement.unknowns["material[0].thickness"].positive
    assert case.fixed(values).material[0].melting.water_content == 0.5


@pytest.mark.parametrize(
    ("make", "path", "words"),
    [
        (lambda: Case(Temperature(DATA["ice"]), material="ice").solve(), "wall.temperature", "cm"),
        (
            lambda: Case(Convection(DATA["ice"], -9.0), material="ice").solve(),
            "wall.coefficient",
            "W/m²/K",
        ),
        (
            lambda: Case(Temperature(labelled(263, DAYS)), material="ice").solve(),
            "wall.temperature",
            "kelvins",
        ),
        (
            lambda: Case(Temperature(DATA["T0"]), DAYS, material="ice").solve(),
            "wall.temperature",
            "does not cover",
        ),
        (
            lambda: Case(Temperature(DATA["T0"]), [0, 9], material="ice").solve(),
            "times",
            "has dates",
        ),
        (lambda: Case(Temperature(-9.0), material="ice").solve(), "duration", "needs"),
        (lambda: Case(material="ice", duration=9).solve(), "wall", "no wall"),
        (
            lambda: station_case(DATA, initial=jstefan.Initial(DATA["ice"])).fit(),
            "initial.front",
            "cannot vary",
        ),
        (
            lambda: station_case(DATA, wall=Temperature(Unknown())).fit(),
            "wall.temperature",
            "no usual value",
        ),
        (
            lambda: station_case(DATA, observations={"a": DATA["ice"]}).fit(),
            "observations.a",
            "Wrap it",
        ),
        (
            lambda: station_case(DATA, observations={"a": Sensor(DATA["T0"])}).fit(),
            "observations.a",
            "give the depth",
        ),
        (
            lambda: station_case(DATA, by="season", apart="wall.k").fit(),
            "apart",
            "wall.conductivity",
        ),
        (
            lambda: jstefan.solve(Temperature(Unknown(-9.0)), [0, 1]),
            "wall.temperature",
            "use a jstefan.Case",
        ),
    ],
)
def test_bad_input_carries_the_path_of_its_field(make, path, words):
    with pytest.raises(jstefan.InputError, match=words) as caught:
        make()
    assert caught.value.path == path


def test_a_dead_sensor_is_left_out_with_a_note():
    table = pd.DataFrame(
        {0.1: DATA["T1"].values, 0.2: np.nan, 0.3: DATA["T3"].values}, DATA["time"].values
    )
    statement = Statement(station_case(DATA, checks={"string": Sensor(table)}), "fit")
    assert list(statement.held["string"].depth) == [0.1, 0.3]
    assert "1 sensor(s) with no values" in " ".join(statement.notes)


@pytest.mark.parametrize(("positive", "kept"), [("down", [-9, -6, -3]), ("up", [-9, -1])])
def test_levels_follow_their_stated_direction(positive, kept):
    depth = ("z", [-10.0, 0, 10, 20], {"units": "cm", "positive": positive})
    values = np.tile([-1.0, -9, -6, -3], (361, 1))
    string = xarray.DataArray(values, {"time": DATA["time"], "z": depth}, ("time", "z"))
    statement = Statement(station_case(DATA, checks={"string": Sensor(string)}), "fit")
    assert list(statement.held["string"].values[0]) == kept


def test_a_fit_has_paths_dates_forecasts_and_a_picture():
    checks = {"T1": Sensor(0.1, DATA["T1"])}
    result = station_case(DATA, checks=checks, forecast_after="2024-01", depths=0.2).fit()
    assert result.ok and result.names == ("wall.conductivity", "front_flux", "initial.front")
    assert result["wall.conductivity"].lower < 0.22 < result["wall.conductivity"].upper
    assert result["front_flux"].value == pytest.approx(4, rel=0.05)
    assert result.forecast.front.value == pytest.approx(synthetic.true_front()(90), abs=2e-3)
    assert result.held_out["T1"].rms == pytest.approx(0.1, rel=0.15)
    assert result.comparisons["ice"].fitted.shape == result.observations["ice"].values.shape
    table = result.to_xarray()
    np.testing.assert_allclose(table["front"], result.solution.front, rtol=1e-6)
    np.testing.assert_allclose(table["temperature"][200:, 0], DATA["T2"][200:], atol=0.4)
    assert table["wall_conductivity"].units == "W m-1 K-1"
    assert table["forecast"].sel(time="2024-02").all() and "forecast" in repr(result)
    residuals = result.plot(figure=Figure()).axes[1]
    assert "where not fitted" in residuals.get_title("left")
    assert max(line.get_xdata()[-1] for line in residuals.lines) == residuals.get_xlim()[1] - 0.72


@pytest.mark.slow
def test_a_sensors_depth_and_offset_and_the_melting_point_are_found():
    shifted = {
        name: DATA[name].copy(data=DATA[name] - 0.5) for name in ("surface", "T0", "T1", "T2")
    }
    observations = {
        "ice": Front(DATA["ice"]),
        "T0": Sensor(0.0, shifted["T0"]),
        "T1": Sensor(Unknown(0.13), shifted["T1"]),
        "T2": Sensor(0.2, DATA["T2"], offset=Unknown(0.0, sd=1.0)),
    }
    case = Case(
        jstefan.Snow(DATA["snow"], shifted["surface"], 0.22),
        material=Material.named("ice", melting_temperature=Unknown()),
        front_flux=4.0,
        observations=observations,
    )
    result = case.fit()
    assert result["material.melting_temperature"].value == pytest.approx(-0.5, abs=0.03)
    assert result["observations.T1.depth"].value == pytest.approx(0.1, abs=0.003)
    assert result["observations.T2.offset"].value == pytest.approx(0.5, abs=0.03)
    last = result.predict(lambda solution: solution.front[-1])
    assert last.lower < case.fixed(result).solve().front[-1] < last.upper


def winters():
    """Three winters under air with a coefficient of 15, each with a melt that the model lacks."""
    air, ice, rng = [], [], np.random.default_rng(0)
    for year, (cold, start, length) in enumerate([(8, 0.05, 100), (14, 0.1, 80), (11, 0.08, 120)]):
        days = pd.date_range(f"{2030 + year}-12-01", periods=length + 21)
        biot, unit = 15 / ICE.conductivity, ICE.latent_heat / ICE.specific_heat
        times = DAY * np.arange(length + 1) * ICE.diffusivity
        front = reference(
            lambda t, c=cold, b=biot, u=unit: b * c / u + 0 * t, times, start, on_temperature=biot
        ).front
        front = np.append(front, front[-1] * np.linspace(0.9, 0.3, 20))
        air.append(labelled(np.append(np.full(length + 1, -cold), np.full(20, 3)), days))
        ice.append(labelled(rng.normal(front, 0.003), days)[::10])
    return air, ice


@pytest.mark.slow
def test_seasons_share_an_unknown_and_keep_their_starts():
    air, ice = winters()
    wall, front = Convection(Unknown(), pd.concat(air)), Front(pd.concat(ice))
    result = Case(wall, material="ice", observations={"ice": front}, by="season").fit()
    assert list(result.runs) == ["2030-31", "2031-32", "2032-33"]
    assert result["wall.coefficient"].lower < 15 < result["wall.coefficient"].upper < 17
    starts = [result[f"{label}/initial.front"].value for label in result.runs]
    np.testing.assert_allclose(starts, [0.05, 0.1, 0.08], atol=0.008)
    assert result.to_xarray()["front"].dims == ("run", "time")
    assert len(result.plot(figure=Figure()).axes) == 3

    coefficient = Unknown()
    cases = {
        label: Case(
            Convection(coefficient, a[:-20]), material="ice", observations={"ice": Front(s[:-2])}
        )
        for label, a, s in zip(result.runs, air, ice, strict=True)
    }
    joined = Case.join(cases).fit()
    assert joined["wall.coefficient"].value == pytest.approx(result["wall.coefficient"].value, 1e-3)


def test_what_runs_share_is_said_and_can_be_chosen():
    one, other = station_case(DATA), station_case(DATA)
    both = {"a": one, "b": dataclasses.replace(other, front_flux=one.front_flux)}
    assert "which share front_flux\n" in repr(Case.join(both))
    assert "which share wall.conductivity\n" in repr(Case.join(both, shared=["wall.conductivity"]))
    assert "which share wall.conductivity\n" in repr(Case.join(both, apart=["front_flux"]))
    sites = xarray.concat([DATA, DATA], pd.Index(["north", "south"], name="site"))
    text = repr(station_case(sites, by="site"))
    assert "2 runs, which share wall.conductivity, front_flux" in text and "Run south" in text


@pytest.mark.slow
def test_a_solve_stops_when_a_depth_reaches_a_temperature():
    solution = Case(Temperature(-10.0), material="ice", until_temperature=(0.1, -5.0)).solve()
    exact = jstefan.examples.neumann(10 * ICE.specific_heat / ICE.latent_heat)
    similar = 0.1 / np.sqrt(ICE.diffusivity * solution.times[-1])
    cold = float(exact.temperature(similar, 1.0)) * ICE.latent_heat / ICE.specific_heat
    assert cold == pytest.approx(5, rel=1e-5)


@pytest.mark.slow
def test_the_melt_fraction_leaves_out_a_shell_and_so_does_the_picture():
    plastic = Material(0.4, 950, 1900, 2e5, 28.18)
    layers = [Layer(plastic, 0.002, melting=jstefan.Melting.none()), Layer("octadecane")]
    body = {"far": FarPhase(None, 20.0), "geometry": jstefan.Sphere(0.012, inward=True)}
    scheme = jstefan.Enthalpy(cells=64, tolerance=0.05)
    solution = Case(
        Temperature(45.0), duration="10min", material=layers, scheme=scheme, **body
    ).solve()
    core = 0.012 - float(solution.front[-1])
    assert solution.melt_fraction[0] == pytest.approx(0, abs=1e-3)
    assert solution.melt_fraction[-1] == pytest.approx(1 - (core / 0.01) ** 3, abs=0.01)
    assert solution.plot(figure=Figure()).axes[0].get_ylabel() == "Melt fraction"
