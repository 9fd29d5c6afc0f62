"""Inputs of a case that could pass for something else: each is understood, or refused."""

from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
import xarray
from case_support import DAY, station, station_case
from cli_support import isolated

import jstefan
from jstefan import Case, Convection, FarPhase, Initial, InputError, Temperature, Unknown
from jstefan._case.fields import unit_at

DAYS = pd.date_range("2030-12-01", periods=11)
AIR = pd.Series(-12 - 4 * np.sin(np.arange(11) / 3), DAYS)
SCHEME = jstefan.Spectral(8, 1e-4, stages=3)


def case(wall=AIR, **keywords):
    return Case(Temperature(wall), **{"material": "ice", "scheme": SCHEME} | keywords)


def grid(*columns, days=DAYS, **attrs):
    return xarray.DataArray(np.stack(columns, axis=1), {"time": days}, ("time", "x"), attrs=attrs)


def stating(values, units):
    return xarray.DataArray(values, attrs={"units": units})


def test_a_map_skips_cells_with_codes_and_impossible_temperatures():
    spoilt = [AIR.where(AIR.index != DAYS[4], code) for code in (-9999, 9999, -300)]
    found = case(grid(AIR, *spoilt, AIR * 0 - 9999)).map()
    assert found["status"].values.tolist() == [0, -1, -1, -1, -1]
    np.testing.assert_allclose(found["front"][:, 0], case().solve().front, rtol=1e-6)


@pytest.mark.slow
def test_a_map_clips_as_one_series_does_and_holds_a_short_one_level():
    mild, snow = AIR + 13, pd.Series(np.linspace(0.1, 0.2, 5), DAYS[3:8])
    keywords = {"material": "ice", "clip": True, "scheme": SCHEME, "initial": Initial(0.1)}
    one = Case(jstefan.Snow(snow, mild), **keywords).solve()
    found = Case(jstefan.Snow(grid(snow, days=snow.index), grid(mild)), **keywords).map()
    assert mild.max() > 0.5 and found["ok"].all()
    np.testing.assert_allclose(found["front"][:, 0], one.front, rtol=1e-4)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: case(grid(273.15 - AIR), material="water").map(), "may be kelvins"),
        (lambda: case(grid(10 * AIR, units="0.1 degC")).map(), "not a known unit"),
        (lambda: case(grid(AIR, days=DAYS[[0, 1, 1, 1, *range(4, 11)]])).map(), "several rows"),
        (lambda: case(initial=Initial(stating(10.0, "0.01 m"))).solve(), "not a known unit"),
        (lambda: case(initial=Initial(Unknown(stating(10.0, "cm")))).solve(), "plain numbers"),
        (lambda: case(AIR.rename("air (°F)")).solve(), "no 'units' attribute"),
        (lambda: case(far=FarPhase(None, pd.Series([1.0, 4], [0, -2.0]), 2.0)).solve(), "sign"),
        (lambda: case(depths=[-0.1]), "negative"),
        (lambda: Case(Convection(Unknown(), AIR)).fixed({"wall.coeficient": 3}), "not unknown"),
    ],
)
def test_what_cannot_be_understood_is_refused(make, words):
    with pytest.raises(InputError, match=words):
        make()


def test_units_are_compared_by_all_their_factors():
    for path, unit in [
        ("ice_content", "m3 m-3"),
        ("ice_content", "1"),
        ("salinity", "1e-3"),
        ("coefficient", "W/(m2 K)"),
        ("conductivity", "W m**-1 K**-1"),
    ]:
        assert unit_at(path, unit).factor == 1
    with pytest.raises(InputError):
        unit_at("density", "1000 kg m-3")


def test_every_length_may_state_its_unit():
    given = case(depths=stating([5, 10], "cm"), until_front="20cm", wall_offset=stating(1, "mm"))
    assert (given.depths, given.until_front, given.wall_offset) == ([0.05, 0.1], 0.2, 0.001)
    solution = case(AIR.to_frame()).solve()
    assert solution.temperature(stating(5, "cm"), DAYS[5]) == solution.temperature(0.05, 5 * DAY)


def test_a_result_with_a_time_zone_takes_its_own_dates_back():
    solution = case(AIR.tz_localize("Asia/Tokyo")).solve()
    dataset = solution.to_xarray()
    assert dataset["time"].time_zone == "Asia/Tokyo"
    for time in dataset["time"].values[5], dataset["time"][5], "2030-12-06":
        assert float(solution.temperature(0.0, time)) == pytest.approx(AIR.iloc[5], abs=1e-3)


def test_the_keywords_of_a_file_are_never_lost(tmp_path):
    text = """format_version = 1
    material = "ice"
    wall = {{ kind = "Temperature", temperature = {{ file = "lake.csv", column = "air" }} }}
    files."{}" = {{ until = "2030-12-05" }}
    """
    with isolated(tmp_path):
        AIR.rename("air").rename_axis("date").to_csv("lake.csv")
        Path("case.toml").write_text(text.format("./lake.csv"))
        assert "at 5 times" in repr(Case.load("case.toml"))
        Path("case.toml").write_text(text.format("lak.csv"))
        with pytest.raises(InputError, match="no series refers"):
            Case.load("case.toml")


@pytest.mark.slow
def test_a_case_is_a_pytree():
    def air(coefficient):
        return Case(Convection(coefficient, AIR), material="ice", scheme=SCHEME)

    thickness = jax.jit(lambda each: each.solve().front[-1])
    assert jax.tree.leaves(air(20.0)) == [20.0]
    assert float(thickness(air(20.0))) == pytest.approx(float(air(20.0).solve().front[-1]))
    slope = jax.grad(thickness)(air(20.0)).wall.coefficient
    assert float(slope) == pytest.approx(float(thickness(air(20.5)) - thickness(air(19.5))), 0.01)
    before, cold = thickness(case(series := AIR.copy())), case(series)
    series.iloc[:] -= 5
    assert thickness(cold) > 1.1 * before


@pytest.mark.slow
def test_a_fixed_case_keeps_the_dates_of_its_start_and_of_its_curves():
    data = station()
    late = {"ice": jstefan.Front(data["ice"][40:])}
    given = station_case(data, front_flux=jstefan.UnknownSeries(), observations=late)
    given = given.replace(wall=jstefan.Snow(data["snow"], data["surface"], 0.22))
    result = given.fit()
    assert given.solve().front[0] == pytest.approx(result.solution.front[0], abs=0.01)
    fixed = given.fixed(result)
    np.testing.assert_allclose(fixed.solve().front, result.solution.front, rtol=1e-3)
    assert fixed.front_flux.origin == data["time"].values[40]
