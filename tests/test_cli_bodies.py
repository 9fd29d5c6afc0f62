"""The commands with far phases, curved walls, layers and the enthalpy scheme."""

import numpy as np
import pandas as pd
import pytest
from cli_support import isolated, run, strict_json

import jstefan
from experiments.direct.cycles import explicit_swing
from experiments.references.body_reference import Case, Medium, reference_front
from jstefan import examples

UNIT = [
    "--conductivity",
    "1",
    "--density",
    "1",
    "--specific-heat",
    "1",
    "--latent-heat",
    "1",
    "--melting",
]


@pytest.fixture(autouse=True)
def folder(tmp_path):
    with isolated(tmp_path):
        yield tmp_path / "jstefan-out"


@pytest.mark.slow
def test_one_flag_brings_the_other_phase_and_the_time_to_a_thickness(folder):
    done = run(
        *[
            "solve",
            "--material",
            "ice",
            "--temperature",
            "-10",
            "--far-temperature",
            "4",
            "--until-front",
            "10cm",
        ]
    )
    assert done.status == 0 and "Time to 0.1" in done.out and "water" in done.out
    ice, water = jstefan.Material.named("ice"), jstefan.Material.named("water")
    heats = [each.density * each.specific_heat for each in (ice, water)]
    stefans = np.array([10, 4]) * heats / (ice.density * ice.latent_heat)
    exact = examples.two_phase_neumann(*stefans, ice.diffusivity / water.diffusivity)
    document = strict_json(folder / "solution.json")
    time = (0.1 / float(exact.front(1.0))) ** 2 / ice.diffusivity
    assert document["reached"]["duration"] == pytest.approx(time, rel=1e-6)
    assert document["final"]["front"] == pytest.approx(0.1, rel=1e-6)


@pytest.mark.slow
def test_invert_takes_a_pipe_in_a_cold_body(folder, tmp_path):
    times = np.linspace(0, 1, 201)
    case = Case(
        lambda t: (0, 1, 2 + t), axes=1, curvature=2, far=Medium(), start=lambda x: 0 * x - 0.2
    )
    front = reference_front(case, times) + 0.002 * np.random.default_rng(0).standard_normal(201)
    pd.DataFrame({"time": times, "front": front.clip(0)}).to_csv(tmp_path / "a.csv", index=False)
    done = run(
        *[
            "invert",
            "a.csv",
            "--cylinder",
            "0.5",
            "--far-temperature",
            "-0.2",
            "--initial-front",
            "0",
        ]
    )
    assert done.status == 0 and "passed" in done.out
    found = pd.read_csv(folder / "flux.csv")
    assert np.mean((found["lower"] <= 2 + times) & (2 + times <= found["upper"])) >= 0.9
    np.testing.assert_allclose(found["flux"][20:160], 2 + times[20:160], rtol=0.04)


def swing_file(path, rows=np.s_[:]):
    times, x, field = explicit_swing(100)
    columns = {"time [s]": times, "top [C]": 0.5 * np.sin(2 * np.pi * times)}
    columns |= {f"T{i} [C]": [np.interp(i / 10, x, row) for row in field] for i in (1, 2, 3, 4)}
    pd.DataFrame(columns).iloc[rows].to_csv(path, index=False)


@pytest.mark.slow
def test_a_wall_that_crosses_is_sent_to_enthalpy_which_solves_and_fits_it(folder, tmp_path):
    swing_file(tmp_path / "a.csv")
    (tmp_path / "m.toml").write_text(
        "conductivity = 1\ndensity = 1\nspecific_heat = 1\nlatent_heat = 1\n"
        "other = {conductivity = 1.2, specific_heat = 0.7}\n"
    )
    refused = run("solve", "a.csv", "--temperature", "top", *UNIT, "--melting-temperature", "0.3")
    assert refused.status == 2 and "--scheme enthalpy" in refused.err
    body = "a.csv --temperature top --material m.toml --far-temperature -0.2 --far-length 1"
    body = [*body.split(), "--cells", "48", "--step", "0.005"]
    assert run("solve", *body).status == 0
    table = pd.read_csv(folder / "solution.csv")
    assert table["depth_2 [m]"].notna().any()
    assert strict_json(folder / "solution.json")["deepest"][0] == pytest.approx(
        table["front [m]"].max(), rel=0.03
    )
    done = run("fit", *body, "--sensor", "T1..T4@0.1+0.1", "--unknown", "far-conductivity")
    assert done.status == 0, done.err
    found = strict_json(folder / "fit.json")["unknowns"]["far_conductivity"]
    assert found["value"] == pytest.approx(1.5, rel=0.03)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--inward", "--cylinder RADIUS"),
        ("--far-length 1", "Give --far-temperature"),
        ("--far-temperature 4 --end-temperature 4", "Give --far-length"),
        ("--far-temperature 0:4", "pairs of a depth"),
        ("--sphere 1cm --inward --until-front 2cm", "beyond the far end or the centre"),
        ("--salinity 4", "has no salinity"),
        ("--melting-range -1..0 --scheme spectral", "--scheme enthalpy"),
        ("--scheme enthalpy --front-flux 2", "--end-flux"),
        ("--cylinder 1cm --scheme explicit-euler", "--scheme spectral"),
    ],
)
def test_bad_flags(flags, words):
    done = run(*f"solve --material ice --temperature -10 --duration 1h {flags}".split())
    assert done.status == 2 and words in " ".join(done.err.split())


def test_a_gap_in_the_forcing_is_refused_by_enthalpy(tmp_path):
    swing_file(tmp_path / "a.csv", np.r_[:10, 30:51])
    done = run("solve", "a.csv", "--temperature", "top", *UNIT, "--scheme", "enthalpy")
    assert done.status == 2 and "--bridge-gaps" in done.err
