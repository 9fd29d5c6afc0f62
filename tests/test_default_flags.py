"""The other tests compile with flags that make XLA quick. These run as a user's process does."""

import json
import math
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

pytestmark = pytest.mark.slow
TESTS = Path(__file__).parent
DAYS = np.arange(31)
FRONTS = 0.1 + 30 * 86_400 * DAYS / (916.72 * 333_427)
"""Ice that loses 30 W/m² as latent heat. Its cooling adds a few per cent to the wall's flux."""


def python(folder, *arguments):
    ours = ("XLA_", "JAX_", "OPENBLAS_", "PYTEST_", "JSTEFAN_")
    environment = {key: text for key, text in os.environ.items() if not key.startswith(ours)}
    paths = [str(TESTS.parent), str(TESTS)]
    environment |= {"JSTEFAN_CACHE": str(folder / "cache"), "PYTHONPATH": os.pathsep.join(paths)}
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, env=environment, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def command(folder, line):
    record = pd.DataFrame({"time [d]": DAYS, "ice [m]": FRONTS.round(6)})
    record.to_csv(folder / "ice.csv", index=False)
    python(folder, "-m", "jstefan", *line.split(), "--material", "ice", "--out", "out")
    assert list((folder / "cache").iterdir()), "The command stored no program."
    return folder / "out"


def test_the_kernels(tmp_path):
    # `conftest` leaves XLA_FLAGS alone once it is set, even to nothing.
    arguments = ["-q", "-n0", "-p", "no:cacheprovider", "-k", "kernel", TESTS / "test_compiling.py"]
    code = (
        "import os, sys, pytest; os.environ['XLA_FLAGS'] = ''; sys.exit(pytest.main(sys.argv[1:]))"
    )
    assert " passed" in python(tmp_path, "-c", code, *arguments)


def test_solve(tmp_path):
    out = command(tmp_path, "solve --temperature -10 --duration 30d")
    # Neumann's solution, from λ·exp(λ²)·erf(λ) = cΔT/(L√π).
    stefan, diffusivity = 2096.7 * 10 / 333_427, 2.14 / (916.72 * 2096.7)
    root = brentq(lambda x: x * np.exp(x**2) * math.erf(x) - stefan / np.sqrt(np.pi), 0, 1)
    expected = 2 * root * np.sqrt(diffusivity * 30 * 86_400)
    assert pd.read_csv(out / "solution.csv")["front [m]"].iloc[-1] == pytest.approx(expected, 1e-6)


def test_invert(tmp_path):
    flux = pd.read_csv(command(tmp_path, "invert ice.csv") / "flux.csv")["flux"]
    # With a linear profile, the ice's cooling adds c·q·s/k to each J/kg of latent heat.
    expected = 30 * (1 + 2096.7 * 30 * FRONTS / 2.14 / 333_427)
    np.testing.assert_allclose(flux[5:25], expected[5:25], rtol=0.01)


def test_fit(tmp_path):
    python(tmp_path, "-m", "jstefan", "demo", "--fit", "--out", "out")
    result = json.loads((tmp_path / "out" / "fit.json").read_text("utf-8"))
    assert result["ok"] and len(result["synthetic"]) == 2
    for name, truth in result["synthetic"].items():
        assert result["unknowns"][name]["value"] == pytest.approx(truth, rel=0.05)
    assert list((tmp_path / "cache").iterdir()), "The command stored no program."
