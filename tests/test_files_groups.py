"""Selecting rows, and splitting them by site or season."""

import io

import numpy as np
import pandas as pd
import pytest

from jstefan._files import Record, read, read_groups
from jstefan._messages import InputError

SITES = """site,date,depth_cm
A,2020-06-01 12:00,10
B,2020-06-01 12:00,20
a ,2020-06-20 12:00,15
B,2020-06-20 12:00,28
A,2020-07-10 12:00,19
C,2020-06-01 12:00,flooded
"""


def dated(dates, front):
    return io.StringIO(pd.DataFrame({"date": dates, "ice_cm": front}).to_csv(index=False))


def winters():
    days = [
        pd.Timestamp(y, 10, 20) + pd.Timedelta(days=d)
        for y in (2018, 2019)
        for d in (0, 50, 170, 200)
    ]
    return dated(days, [0, 50, 110, 100, 30, 60, 90, 95])


def stacked(header, first, second, between=""):
    blocks = [
        "".join(f"{label}{t},{t * k}\n" for t in (1, 2, 3))
        for k, label in ((1, first), (3, second))
    ]
    return io.StringIO(header + "\n" + between.join(blocks))


@pytest.mark.parametrize("name", ["Test", "Name", "Power (W)"])
def test_a_label_that_changes_where_time_restarts_is_another_series(name):
    arguments = f"{name},t_h,front_mm", "100,", "300,"
    with pytest.raises(ValueError, match="several series: '100', '300'"):
        read(stacked(*arguments))
    assert read(stacked(*arguments), pool=True).times.size == 6


@pytest.mark.parametrize("between", ["Site B\nt_h,front_mm\n", "\n# second run\n"])
def test_blocks_under_their_own_headings_are_not_pooled(between):
    with pytest.raises(ValueError, match=r"Time starts again at line 7.*`pool`"):
        read(stacked("t_h,front_mm", "", "", between))


def test_probes_are_replicates_and_a_note_says_so():
    record = read(stacked("probe,t_h,front_mm", "a,", "b,", "# next probe\n"))
    assert record.times.size == 6
    assert any("'probe' count as replicates" in note for note in record.notes)
    assert read(stacked("t_h,front_mm", "", "")).times.size == 6


def test_a_mistyped_year_is_pointed_at():
    days = ["2020-11-01", "2020-12-01", "2020-12-20", "2020-01-10", "2021-02-01"]
    with pytest.raises(ValueError, match="backwards at line 5"):
        read(dated(days, [10, 30, 40, 50, 60]))


def test_where_and_bounds():
    record = read(io.StringIO(SITES), where="Site=a", until="2020-06-20")
    np.testing.assert_allclose(record.front, [0.1, 0.15])
    assert record.dropped == {"not matching --where": 3, "after --until": 1}
    both = read(io.StringIO(SITES), where={"site": ["A", "B"]}, start="2020-06-01T12:01")
    np.testing.assert_allclose(both.front, [0.15, 0.28, 0.19])
    with pytest.raises(ValueError, match="'A', 'B', 'a', 'C'"):
        read(io.StringIO(SITES), where=["site=D"])


def test_sites_are_not_pooled_unasked():
    with pytest.raises(ValueError, match=r"`where`.*`by`.*`pool`"):
        read(io.StringIO(SITES), missing="flooded")
    assert len(read(io.StringIO(SITES), missing="flooded", pool=True).times) == 5


def test_a_bad_group_does_not_stop_the_rest():
    groups = read_groups(io.StringIO(SITES), "site")
    assert [type(group) for group in groups.values()] == [Record, Record, InputError]
    assert "Line 7" in str(groups["C"])
    assert groups["A"].dropped == {"in another group": 3}
    assert list(read_groups(io.StringIO(SITES), "site,season"))[:2] == ["A 2020", "B 2020"]


def test_winters_stay_together():
    with pytest.raises(ValueError, match=r"2 seasons.*`start`.*`until`.*`by` set to season"):
        read(winters())
    groups = read_groups(winters(), "season")
    assert {label: len(r.times) for label, r in groups.items()} == {"2018-2019": 4, "2019-2020": 4}
    assert list(read_groups(winters(), "year")) == ["2018", "2019", "2020"]


def test_seasons_of_an_unbroken_record():
    days = pd.date_range("2018-11-01", periods=3 * 365)
    front = np.maximum(0, 90 * np.sin(2 * np.pi * np.arange(len(days)) / 365)).round(1)
    groups = read_groups(dated(days, front), "season")
    assert [str(r.origin.date()) for r in groups.values()] == [
        "2018-11-01",
        "2019-11-01",
        "2020-10-31",
    ]


def test_growth_then_melt_is_one_season():
    front = [5, 30, 60, 80, 90, 70, 30, 5, 0, 0]
    assert len(read(dated(pd.date_range("2020-11-01", periods=10, freq="20D"), front)).times) == 10


def test_yearly_visits_to_a_growing_layer_are_one_season():
    assert len(read(dated(pd.date_range("2010", periods=6, freq="YS"), range(50, 56))).times) == 6


@pytest.mark.parametrize(("dates", "replicates"), [(8, 20), (30, 1), (300, 1), (3000, 1)])
def test_noise_is_not_a_season(dates, replicates):
    rng = np.random.default_rng(0)
    days = pd.date_range("2020-06-01", "2020-09-01", periods=dates).repeat(replicates)
    for _ in range(8):
        front = np.sqrt(np.linspace(0, 1, dates)).repeat(replicates) + rng.normal(0, 0.1, len(days))
        np.testing.assert_allclose(read(dated(days, front)).front, front / 100)
