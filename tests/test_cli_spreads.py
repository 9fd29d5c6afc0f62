"""The second range of `invert`, against records whose material is not the one assumed."""

import numpy as np
import pandas as pd
import pytest
from cli_support import isolated, run, strict_json

import jstefan
from experiments.field.sea_ice import coverage
from jstefan._case.quantities import with_spread
from jstefan._case.spreads import Z

DAYS = np.linspace(0, 120, 121)
FRONT = np.sqrt(0.1 + 0.012 * DAYS) + np.random.default_rng(0).normal(0, 3e-4, DAYS.size)


@pytest.mark.parametrize(
    ("text", "quantity", "expected"),
    [
        ("0.4", None, (0.4, None)),
        ("0.4+-0.1", None, (0.4, 0.1)),
        ("2e+3 ± 10%", None, (2000, 200)),
        ("40+/-5cm", "front", (0.4, 0.05)),
        ("1m±5cm", "front", (1, 0.05)),
        ("271.15K+-0.5", "temperature", (-2, 0.5)),
    ],
)
def test_a_value_may_carry_its_spread(text, quantity, expected):
    assert with_spread(text, "--x", quantity) == pytest.approx(expected)


@pytest.mark.parametrize("text", ["1+-", "1+--2", "1+-nan", "+-1", "1+-2+-3"])
def test_a_bad_spread_is_refused(text):
    with pytest.raises(ValueError, match="--x"):
        with_spread(text, "--x")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "value", "sd"),
    [
        ("conductivity", 2.0, 0.2),
        ("latent_heat", 3e5, 3e4),
        ("specific_heat", 2100.0, 600.0),
        ("front_flux", 5.0, 2.0),
    ],
)
def test_the_range_is_that_of_inverting_again(name, value, sd):
    own = {"conductivity": 2.0, "density": 917.0, "specific_heat": 2100.0, "latent_heat": 3e5}

    def inverted(setting):
        given = own | {"front_flux": 5.0, name: setting}
        flux, ice = given.pop("front_flux"), {"ice": jstefan.Front(86_400 * DAYS, FRONT)}
        material = jstefan.Material(**given, freezing=True)
        return jstefan.Case(material=material, front_flux=flux, observations=ice).invert()

    found = inverted(jstefan.Unknown(value, sd=sd)).second_range
    steps = np.array([-Z, Z])
    factors = np.exp(steps * np.sqrt(np.log1p((sd / value) ** 2)))
    ends = [inverted(each) for each in (value + sd * steps if "flux" in name else value * factors)]
    walls = sorted(np.trapezoid(each.wall_temperature, DAYS) / DAYS[-1] for each in ends)
    energies = sorted(each.energy[-1] for each in ends)
    np.testing.assert_allclose(list(found["mean_wall_temperature"].values()), walls, rtol=0.015)
    np.testing.assert_allclose(list(found["energy"].values()), energies, rtol=0.015)


@pytest.mark.parametrize("name", ["sea-ice", "thawing-soil"])
@pytest.mark.slow
def test_the_range_covers_materials_drawn_from_the_spreads(name):
    shares = coverage(name, 20)
    assert min(shares["flux"], shares["wall"]) >= 0.85
    assert shares["flux, first band"] <= 0.7


def test_the_command_reports_it(tmp_path):
    def summary(*flags):
        result = run("invert", "ice.csv", *flags)
        assert result.status == 0, result.err
        return result.out, strict_json(tmp_path / "jstefan-out" / "summary.json")

    with isolated(tmp_path):
        dates = pd.Timestamp("2030-11-01") + pd.to_timedelta(DAYS, unit="D")
        pd.DataFrame({"date": dates, "ice_m": FRONT}).to_csv("ice.csv", index=False)
        text, usual = summary("--material", "sea-ice")
        _, wider = summary("--material", "sea-ice", "--front-flux", "0+-8")
        own = "--conductivity 2 --density 917 --specific-heat 2100 --latent-heat 3e5 --freezing"
        assert summary(*own.split())[1]["with_material"] is None
        refused = run("solve", "--material", "ice", "--conductivity", "2+-1", "--flux", "9")
    assert refused.status == 2 and "has a spread" in refused.err
    assert "With the material" in text and wider["mean_flux"] == usual["mean_flux"]
    first, second = usual["mean_flux"], usual["with_material"]["mean_flux"]
    assert second["lower"] < first["lower"] < first["upper"] < second["upper"]
    lower, upper = wider["with_material"]["mean_flux"].values()
    assert upper - lower == pytest.approx(2 * Z * 8, rel=0.12)
    for month in usual["monthly_mean_flux"]:
        assert month["with_material"]["lower"] < month["flux"] < month["with_material"]["upper"]
