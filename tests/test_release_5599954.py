"""Programs and files from the release at commit 5599954 keep working.

The checks are those of the first release, applied to this one's interface and folders.
"""

import json
import shutil
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import test_release as names
import test_release_files as files
from cli_support import isolated, strict_json

import jstefan
from jstefan import Layer, Material, Melting, extend

RELEASE = Path(__file__).parent / "release_5599954"
INTERFACE = json.loads((RELEASE / "interface.json").read_text())
COMMANDS = {
    "fit": "fit station.csv --material ice --front ice --snow-depth snow --temperature surface "
    "--sensor T0@0 --check T1@10cm --unknown snow-conductivity --varying front-flux "
    "--forecast-after 2031-01-15",
    "enthalpy": "solve surface.csv --material ground.toml --scheme enthalpy --temperature surface "
    "--far-length 3 --far-temperature -3 --cells 48 --tolerance 0.05 --points 25",
}


@pytest.fixture(autouse=True)
def this_release(monkeypatch):
    monkeypatch.setattr(names, "INTERFACE", INTERFACE)
    # The default of `static` is a marker with no spelling of its own.
    monkeypatch.setattr(names, "TUNABLE", names.TUNABLE | {"Enthalpy", "extend.static"})
    monkeypatch.setattr(files, "RELEASE", RELEASE)
    monkeypatch.setattr(files, "COMMANDS", COMMANDS)


@pytest.mark.parametrize("name", INTERFACE["calls"])
def test_every_call_is_still_accepted(name):
    names.test_every_call_is_still_accepted(name)


@pytest.mark.parametrize("name", INTERFACE["members"])
def test_every_field_is_still_there(name):
    names.test_every_field_is_still_there(name)


@pytest.mark.parametrize("command", INTERFACE["flags"])
def test_every_flag_is_still_accepted(command):
    names.test_every_flag_is_still_accepted(command)


def test_every_name_is_still_exported():
    names.test_every_name_is_still_exported()
    listed = [name.split(".") for name in (*INTERFACE["calls"], *INTERFACE["members"])]
    assert {parts[1] for parts in listed if parts[0] == "extend"} <= set(extend.__all__)


def rerun(name, folder):
    """The released summary, and the one that replaces it with no field lost."""
    with isolated(shutil.copytree(RELEASE, folder / "release")):
        files.test_a_released_folder_is_replaced_and_no_field_is_lost(name, Path())
        (summary,) = (path.name for path in (RELEASE / name).glob("[!.]*.json"))
        return strict_json(RELEASE / name / summary), strict_json(Path(name, summary))


@pytest.mark.slow
def test_a_released_fit_is_replaced_and_agrees(tmp_path):
    old, new = rerun("fit", tmp_path)
    for part, name in ("unknowns", "snow_conductivity"), ("forecast", "front"):
        assert old[part][name]["lower"] < new[part][name]["value"] < old[part][name]["upper"]
    assert new["forecast"]["after"] == old["forecast"]["after"]
    for part, key in ("observations", "name"), ("left_out", "name"), ("inputs", "flag"):
        assert [each[key] for each in new[part]] == [each[key] for each in old[part]]


@pytest.mark.slow
def test_a_released_enthalpy_solution_is_replaced_and_agrees(tmp_path):
    old, new = rerun("enthalpy", tmp_path)
    assert new["deepest"] == pytest.approx(old["deepest"], rel=old["settings"]["tolerance"])


@pytest.mark.parametrize(
    ("file", "options", "column"),
    [
        ("fit/fit.csv", {"front": "front"}, 1),
        ("fit/fit.csv", {"quantity": "flux", "column": "front_flux"}, 10),
        ("enthalpy/solution.csv", {"quantity": "temperature"}, 4),
    ],
)
def test_released_tables_are_read(file, options, column):
    files.test_released_tables_are_read(file, options, column, 1)


def test_released_reasons_for_dropping_rows_keep_their_keys():
    record = jstefan.read(RELEASE / "station.csv", start="2030-12-02", until="2031-01-27")
    assert record.dropped == {"before --from": 1, "after --until": 2}


@pytest.mark.parametrize(
    ("file", "thicknesses", "curves"),
    [
        ("ground", [0.2, np.inf], [None, Melting.unfrozen_water(0.06, -0.32, 0.35)]),
        ("blend", [np.inf], [Melting.between(40, 44)]),
        (
            "store",
            [0.002, 0.01, np.inf],
            [
                Melting.none(),
                Melting.between(27, 29),
                Melting.table([20, 27, 28, 29, 40], [0, 14e3, 150e3, 255e3, 280e3]),
            ],
        ),
    ],
)
def test_released_layer_files_keep_their_curves(file, thicknesses, curves):
    layers = Layer.from_toml(RELEASE / f"{file}.toml")
    assert [layer.thickness for layer in layers] == thicknesses
    found, expected = map(jax.tree.flatten, ([layer.melting for layer in layers], curves))
    assert found[1] == expected[1]
    np.testing.assert_array_equal(np.hstack(found[0]), np.hstack(expected[0]))


def test_released_layer_files_keep_their_materials():
    peat, _ = Layer.from_toml(RELEASE / "ground.toml")
    soil = Material.named("thawing-soil", ice_content=0.6)
    assert (peat.material.conductivity, peat.material.latent_heat) == (0.5, soil.latent_heat)
    assert (peat.other.conductivity, peat.other.specific_heat) == (1.2, 1100)
    shell, wax, _ = Layer.from_toml(RELEASE / "store.toml")
    assert shell.material == shell.other == Material(0.4, 950, 1900, 200_000, 28, False, "store")
    assert wax.other == Material.named("solid-octadecane")
    (blend,) = Layer.from_toml(RELEASE / "blend.toml")
    assert blend.material.conductivity.values.tolist() == [0.22, 0.18]
    assert (blend.other.conductivity, blend.other.density) == (0.3, 780)


@pytest.mark.slow
def test_a_program_with_its_own_wall_observation_and_prior():
    @extend.pytree
    class Heater(extend.Wall):
        power: float

        def scaled(self, scales):
            return Heater(scales.signal(self.signals[0], scales.flux))

        def condition(self, power):
            return extend.Condition(0.0, 1.0, power)

    @extend.pytree
    class Thickness(extend.Observation):
        times: np.ndarray
        values: np.ndarray
        noise: np.ndarray | None = None
        experiment: str | None = extend.static(None)

        def predict(self, readings):
            return readings.front

    @extend.pytree
    class Positive(extend.Unknown):
        def transform(self, departure):
            return self.guess * jnp.exp(departure)

    times, scheme = np.linspace(0, 1, 6), jstefan.Spectral(6, 1e-3, steps=12, stages=3)

    def model(power, wall=Heater):
        return jstefan.solve(wall(power), times, initial=jstefan.Initial(0.3), scheme=scheme)

    truth = np.asarray(model(1.4, jstefan.Flux).front)
    fit = jstefan.fit(model, {"power": Positive(1.0)}, {"s": Thickness(times, truth, 0.002)})
    assert fit.ok and list(fit.names) == ["power"]
    assert fit["power"].lower < 1.4 < fit["power"].upper < 1.45
    last = fit.predict(lambda solution: solution.front[-1])
    assert last.lower < truth[-1] < last.upper and float(last.value) == pytest.approx(
        truth[-1], rel=0.01
    )
    kept = "fitted rms noise correlated_share correlation_time independent"
    assert [name for name in kept.split() if not hasattr(fit.comparisons["s"], name)] == []
