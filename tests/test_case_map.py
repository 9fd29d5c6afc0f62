"""`Case.map`, on synthetic grids whose cells have Neumann's solution."""

from pathlib import Path

import dask
import numpy as np
import pandas as pd
import pytest
import xarray
from cli_support import isolated, run

import jstefan
from jstefan import Case, Temperature

ICE = jstefan.Material.named("ice")
COLD = np.array([[5.0, 10, np.nan], [15, 20, -4]])
"""Kelvins below freezing. One cell is masked, and one is too warm."""
SCHEME = jstefan.Spectral(8, 1e-4, stages=3)


def air():
    days, values = pd.date_range("2030-11-01", periods=11), 273.15 - COLD + np.zeros((11, 1, 1))
    places = {"time": days, "lat": ("lat", [60, 61], {"units": "degrees_north"}), "lon": [5, 6, 7]}
    return xarray.DataArray(values, places, name="tas", attrs={"units": "K"})


def exact(conductivity=ICE.conductivity):
    scale = np.sqrt(ICE.diffusivity * conductivity / ICE.conductivity * 864_000)
    stefans = COLD * ICE.specific_heat / ICE.latent_heat
    fronts = [
        float(jstefan.examples.neumann(each).front(1.0)) if each > 0 else np.nan
        for each in stefans.flat
    ]
    return scale * np.reshape(fronts, COLD.shape)


def thickness(solution):
    return {"front": solution.front, "last": solution.front[-1]}


def test_each_cell_is_solved_and_masked_ones_are_skipped():
    conductivity = xarray.DataArray([1.0, 2.0, 3.0], {"lon": [5, 6, 7]})
    material = jstefan.Material.named("ice", conductivity=conductivity)
    found = Case(Temperature(air()), material=material, scheme=SCHEME).map(thickness)
    np.testing.assert_allclose(found["last"], exact(conductivity.values), rtol=1e-3)
    assert found["front"].dims == ("time", "lat", "lon") and found["lat"].units == "degrees_north"
    assert found["time"].equals(air()["time"])
    assert found["ok"].values.tolist() == [[True, True, False], [True, True, False]]
    assert found["status"][:, 2].values.tolist() == [-1, jstefan.Status.WRONG_SIGN]


def test_dask_input_gives_a_lazy_result_with_the_same_values():
    def refuse(*arguments, **options):
        raise AssertionError("Something was computed.")

    case = Case(Temperature(air().chunk(time=4, lat=1)), material="ice", scheme=SCHEME)
    with dask.config.set(scheduler=refuse):
        lazy = case.map(thickness)
    assert lazy["last"].chunks == ((1, 1), (3,))
    np.testing.assert_allclose(lazy["last"].compute(), exact(), rtol=1e-3)


@pytest.mark.slow
def test_a_cluster_of_two_workers_gets_the_same_values():
    from distributed import Client, LocalCluster

    case = Case(Temperature(air().chunk(lat=1)), material="ice", scheme=SCHEME)
    lazy = case.map(lambda solution: {"last": solution.front[-1]})
    here = lazy.compute(scheduler="synchronous")
    options = {"threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster):
        there = lazy.compute()
    xarray.testing.assert_allclose(here, there, rtol=1e-12)
    np.testing.assert_allclose(there["last"], exact(), rtol=1e-3)


def test_the_command_writes_a_map(tmp_path):
    with isolated(tmp_path):
        air().to_netcdf("air.nc", engine="h5netcdf")
        wall = Temperature(jstefan.read_dataset("air.nc")["tas"])
        Case(wall, material="ice", scheme=SCHEME).save("case.toml")
        assert 'file = "air.nc"' in Path("case.toml").read_text()
        done = run("run", "case.toml")
        assert done.status == 0 and "4 ok, 1 not ok, 1 masked" in done.out, done.err
        assert "wrong side of the melting" in done.err
        with xarray.open_dataset("jstefan-out/map.nc", engine="h5netcdf") as stored:
            np.testing.assert_allclose(stored["front"][-1], exact(), rtol=1e-3)
        assert Path("jstefan-out/map.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Case(Temperature(air()), material="ice").solve(), "case.map"),
        (lambda: Case(Temperature(air()[:, 0, 0]), material="ice").map(), "case.solve"),
        (lambda: Case(Temperature(air()), material="ice").map(lambda s: s.front), "dict of arrays"),
        (lambda: Case(Temperature(air()), material="ice", outputs="frnt").map(), "Choose from"),
        (
            lambda: Case(
                jstefan.Convection(xarray.DataArray([9.0, 9], {"lat": [1, 2]}), air()),
                material="ice",
            ).map(),
            "different grids",
        ),
    ],
)
def test_bad_input(make, words):
    with pytest.raises(ValueError, match=words):
        make()
