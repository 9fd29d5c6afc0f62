"""The machine-learning examples, in their short form."""

import pytest

from experiments.ml import amortised, control, material_fit, neural_flux, nuts, nuts_fit


@pytest.mark.slow
def test_neural_flux():
    result = neural_flux.main(quick=True)
    assert result["ok"]
    assert result["flux error, %"] < 8


@pytest.mark.slow
def test_amortised_inversion():
    result = amortised.main(quick=True)
    assert result["simulations ok"] > 0.99
    assert result["network, familiar, %"] < 8
    assert result["invert, familiar, %"] < 8


@pytest.mark.slow
def test_control():
    result = control.main(quick=True)
    assert result["ok"]
    assert result["largest miss"] < 0.005
    assert result["largest flux"] <= control.LIMIT


@pytest.mark.slow
def test_material_fit():
    result = material_fit.main(quick=True)
    assert result["ok"]
    assert result["fitted, W/m/K"] == pytest.approx(result["true, W/m/K"], rel=0.01)


@pytest.mark.slow
def test_nuts_agrees_with_the_band():
    result = nuts.main(quick=True)
    assert result["ok"]
    # Our band is the wider one, and the tails of so short a chain are rough.
    assert 0.5 < result["our width over NUTS's"] < 2.5
    assert result["NUTS median in our band"] > 0.8


@pytest.mark.slow
def test_nuts_agrees_with_fit():
    result = nuts_fit.main(quick=True)
    assert result["ok"]
    for name in "coefficient", "drain", "start", "forecast":
        assert 0.7 < result[name]["our width over NUTS's"] < 1.5
        assert abs(result[name]["offset in sd"]) < 0.5
