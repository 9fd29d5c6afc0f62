"""The shape annotations say what the arrays are."""

import subprocess
import sys

import numpy as np
import pytest
import shapes_program
from jaxtyping import Array, Float


def test_a_wrong_shape_would_be_noticed(monkeypatch):
    @shapes_program.checked
    def tail(values: Float[Array, " time"], cut) -> tuple[Float[Array, " time"], int]:
        return values[cut:], cut

    for arguments, faults in ((np.ones(3), 0), 0), ((np.ones(3), 1), 1), ((np.ones((3, 1)), 0), 2):
        monkeypatch.setattr(shapes_program, "FAULTS", set())
        tail(*arguments)
        assert len(shapes_program.FAULTS) == faults


@pytest.mark.slow
def test_every_scheme_and_method_keeps_to_its_shapes():
    done = subprocess.run([sys.executable, shapes_program.__file__], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    *faults, reached = done.stdout.splitlines()
    assert faults == []
    assert float(reached) > 0.9
