"""What the command reports for records that are short, smoothed or end in a surge."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cli_support import isolated, run, strict_json

PER_CM_A_DAY = 916.72 * 333_427 * 0.01 / 86_400


@pytest.fixture(scope="module", autouse=True)
def workplace(tmp_path_factory):
    with isolated(tmp_path_factory.mktemp("headlines")):
        yield


def invert(days, ice, *flags):
    pd.DataFrame({"day": days, "ice_cm": ice}).to_csv("ice.csv", index=False)
    result = run("invert", "ice.csv", "--material", "ice", *flags)
    assert result.status == 0, result.err
    return result, strict_json(Path("jstefan-out/summary.json"))


@pytest.mark.slow
@pytest.mark.parametrize("days", [[0, 80], [0, 30, 80]])
def test_two_or_three_dates_give_the_mean_and_say_what_noise_was_assumed(days):
    result, summary = invert(days, 20 + 0.5 * np.array(days))
    mean = summary["mean_flux"]
    assert mean["lower"] < 0.5 * PER_CM_A_DAY < mean["upper"] < 1.5 * mean["value"]
    assert summary["noise_assumed"]
    assert f"the band assumes {100 * summary['noise']:.2f} cm" in result.out


def test_the_headline_stops_before_a_surge():
    days = np.arange(150)
    ice = 90 + 0.6 * days + 2.8 * np.maximum(days - 144, 0)
    result, summary = invert(days, ice + np.random.default_rng(0).normal(0, 0.2, 150))
    assert not summary["ok"]
    assert 110 < summary["plausible_until"] <= 144
    assert summary["mean_flux"]["value"] == pytest.approx(0.6 * PER_CM_A_DAY, rel=0.15)
    assert summary["whole_record"]["mean_flux"]["value"] > 1.1 * summary["mean_flux"]["value"]
    assert summary["wall_temperature"]["minimum"]["value"] > -40
    assert "before the surge" in result.out
    assert "(--until)" in result.err


@pytest.mark.slow
def test_a_smoothed_record_asks_for_the_noise():
    days = np.arange(20, 160, 0.25)
    kernel = np.exp(-(np.linspace(-3, 3, 49) ** 2) / 2)
    errors = np.random.default_rng(0).normal(0, 1, days.size + kernel.size - 1)
    ice = 11 * np.sqrt(days) + np.convolve(errors, kernel / kernel.sum(), "valid")
    result, summary = invert(days, ice)
    assert not summary["ok"]
    assert "looks smoothed" in result.err
    assert "--noise" in result.err
    assert invert(days, ice, "--noise", "1cm")[1]["ok"]


def test_a_record_with_no_scatter_at_all_gets_a_note():
    days = np.arange(20.0, 160)
    result, summary = invert(days, 11 * np.sqrt(days))
    assert summary["ok"] and "next to no scatter" in result.out
    assert "--noise" in summary["notes"][0]
    assert invert(days, 11 * np.sqrt(days), "--noise", "0")[1]["notes"] == []
    noisy = np.random.default_rng(0).normal(11 * np.sqrt(days), 0.05)
    assert invert(days, noisy)[1]["notes"] == []
