"""Fits of floating ice, whose loss has several minima. The records are an independent solver's."""

import jax
import numpy as np
import pandas as pd
import pytest

import jstefan
from experiments.fits import lake_minima as lakes

pytestmark = pytest.mark.slow


def estimate(seed):
    truth, weather, drilled = lakes.record(seed)
    return truth["share"], *lakes.estimate(weather, drilled, lakes.NOISE)


@pytest.mark.parametrize("seed", [7, 50, 34, 44])
def test_the_snow_is_found_beyond_a_nearer_minimum(seed):
    # From the guess of 0.8 alone, these fits end at least 0.28 from the truth.
    truth, share, ok = estimate(seed)
    assert ok and share.value == pytest.approx(truth, abs=0.08)


@pytest.mark.parametrize("seed", [18, 22])
def test_a_fit_does_not_circle_a_jump_of_the_loss(seed):
    truth, share, ok = estimate(seed)
    assert ok and share.lower < truth < share.upper


def test_a_second_minimum_that_fits_as_well_is_in_the_band_and_in_a_note():
    truth, weather, drilled = lakes.record(31)
    dates = pd.date_range("2030-07-01", periods=lakes.TIMES.size)
    series = {name: pd.Series(values, dates) for name, values in weather.items()}
    ice = pd.Series(drilled, dates[lakes.DRILLED]).dropna()
    result = jstefan.Case(
        jstefan.Weather(**series, snow_share=jstefan.Unknown()),
        material=lakes.ICE,
        far=jstefan.Water(jstefan.Unknown(), lakes.START),
        front_flux=lakes.BED,
        observations={"ice": jstefan.Front(ice, noise=lakes.NOISE)},
    ).fit()
    depth = result["far.depth"]
    assert result.ok and depth.lower < truth["depth"] < depth.value - 1.5
    (note,) = (each for each in result.notes if "second minimum" in each)
    assert "`far.depth`" in note and note in " ".join(str(result).split())


def test_the_derivative_is_that_of_the_minimum_which_a_restart_found():
    _, weather, drilled = lakes.record(53)
    tight = jstefan.GaussNewton(tolerance=1e-6)

    def share(offset):
        return lakes.fitted(weather, drilled + offset, lakes.NOISE, method=tight)["share"].value

    both = jax.jit(jax.value_and_grad(share))
    difference = (both(2e-4)[0] - both(-2e-4)[0]) / 4e-4
    np.testing.assert_allclose(both(0.0)[1], difference, rtol=0.01)
