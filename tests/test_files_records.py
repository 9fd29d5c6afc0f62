"""Field records as they come: odd headers, several sites and seasons, melts and dips."""

import io

import numpy as np
import pandas as pd
import pytest

from jstefan._files import read, read_groups
from jstefan._files.growth import growth_span

DAY = 86_400
ROWS = "2030-06-01,10,2\n2030-06-20,20,3\n2030-07-10,27,3\n"


def parse(text, **keywords):
    return read(io.StringIO(text), **keywords)


def visits(*seasons):
    """Each season is its first date, the days between visits, and the thicknesses in cm."""
    lines = [
        f"{pd.Timestamp(start) + pd.Timedelta(days=i * step):%F},{value}\n"
        for start, step, values in seasons
        for i, value in enumerate(values)
    ]
    return "date,ice_cm\n" + "".join(lines)


def sizes(text, by="season"):
    return [record.times.size for record in read_groups(io.StringIO(text), by).values()]


@pytest.mark.parametrize(
    "seasons",
    [
        [("2030-01-15", 20, [80, 95, 110, 120, 130]), ("2030-11-20", 20, [105, 118, 130, 150])],
        [("2030-01-15", 20, [40, 55, 66, 75]), ("2030-11-01", 20, [78, 90, 101, 110])],
        [("2030-01-15", 30, [150, 170, 190, 200, 205]), ("2030-09-25", 30, [150, 165, 185])],
        [(f"{year}-12-01", 135, [60, 85]) for year in (2030, 2031, 2032)],
        [(f"{year}-06-15", 40, [20, 45, 55]) for year in (2030, 2031)],
    ],
)
def test_seasons_stay_apart_though_the_next_starts_thick(seasons):
    with pytest.raises(ValueError, match=f"{len(seasons)} seasons"):
        parse(visits(*seasons))
    assert sizes(visits(*seasons)) == [len(values) for *_, values in seasons]


def test_ice_that_survives_a_summer_has_two_seasons():
    days = np.arange(0, 600, 5)
    ice = np.interp(days, [0, 220, 330, 600], [120, 200, 140, 230])
    assert sizes(visits(("2030-10-01", 5, ice))) == [66, 54]


def test_a_gap_through_which_the_layer_grew_ends_no_season():
    day = np.r_[1:60:7, 260:330:7]
    text = pd.DataFrame({"day": day, "front_cm": 5 * np.sqrt(day)}).to_csv(index=False)
    assert parse(text).times.size == day.size


def test_yearly_maxima_are_not_called_seasons():
    text = visits(("2030-03-20", 365, [70, 45, 66, 72, 40, 61]))
    for attempt in parse, sizes:
        with pytest.raises(ValueError, match="Yearly maxima"):
            attempt(text)


def lakes(name, order, labels=("P", "Q", "R"), rates=(0.7, 0.45, 0.25)):
    rows = [
        (label, pd.Timestamp("2030-12-01") + pd.Timedelta(days=day), 10 + rate * day + day % 3)
        for shift, (label, rate) in enumerate(zip(labels, rates, strict=True))
        for day in range(2 * shift, 130, 25)
    ]
    table = pd.DataFrame(rows, columns=[name, "date", "ice_cm"])
    return table.sort_values(order or name, kind="stable").to_csv(index=False)


@pytest.mark.parametrize("order", [None, "date"])
@pytest.mark.parametrize("name", ["lakeid", "SITENAME", "vatn", "id"])
def test_lakes_are_not_pooled_whatever_their_column_is_called(name, order):
    text = lakes(name, order, labels=(7, 8, 9) if name in ("id", "lakeid") else "PQR")
    with pytest.raises(ValueError, match=rf"'{name}' holds several series.*`where`.*`by`.*`pool`"):
        parse(text)
    assert sizes(text, name) == [6, 6, 6]


@pytest.mark.parametrize("name", ["observer", "melt pond", "Lake conditions"])
def test_remarks_on_one_lake_leave_it_one_series(name):
    assert parse(lakes(name, "date", rates=(0.5, 0.5, 0.5))).times.size == 18


@pytest.mark.parametrize("header", ["x,y", "X,Y", "x,Curve1", "x_data,y_data"])
def test_points_off_a_graph_have_their_time_along_x(header):
    record = parse(f"{header}\n10,3\n20,5\n40,6\n", unit="mm", time_unit="min")
    assert (record.times.tolist(), record.front.tolist()) == ([0, 600, 1800], [3e-3, 5e-3, 6e-3])


@pytest.mark.parametrize(
    "below",
    [
        "When we came,Mean of the grid,Its scatter\nformat:ISO,unit:cm,unit:cm\nnone,none,none\n",
        "Date of the visit to the site,Thaw depth over the grid (cm),Scatter of the depth (cm)\n",
        "ISO,cm,cm\nLocal day,Grid mean,Grid scatter\n",
    ],
)
def test_descriptions_under_the_header_are_not_the_header(below):
    record = parse("Plot 4\nDate,Thaw,Spread\n" + below + ROWS, front="Thaw", noise="Spread")
    np.testing.assert_allclose(record.front, [0.1, 0.2, 0.27])
    np.testing.assert_allclose(record.noise, [0.02, 0.03, 0.03])


def test_a_row_of_units_with_a_remark_is_not_a_tier_of_names():
    record = parse("Date,Depth,Snow\n,cm,by eye\n" + ROWS)
    assert (record.column, record.front[0]) == ("Depth [cm]", 0.1)


def test_a_backslash_escapes_the_separator_unless_it_ends_a_path():
    text = "site,date,ice_cm,note\nA\\, east,2030-12-01,6,hard\\, bare\nA\\, east,2030-12-09,9,\n"
    text += "B,2030-12-02,5,\n"
    with pytest.raises(ValueError, match="several series: 'A, east', 'B'"):
        parse(text)
    assert parse(text, where="site=A, east").front.tolist() == [0.06, 0.09]
    paths = "folder,date,ice_cm\nC:\\,2030-12-01,6\nC:\\,2030-12-09,9\n"
    assert parse(paths).front.tolist() == [0.06, 0.09]


@pytest.mark.parametrize("rival", ["Tair.C.min", "temp_min", "sunshine_h"])
def test_a_number_that_differs_between_sites_is_no_rival_to_the_date(rival):
    text = f"Date,site,{rival},G.kW.m2\n2030-06-01,n,2,9\n2030-06-02,n,3,11\n2030-06-01,s,4,13\n"
    record = parse(text, quantity="flux", column="G.kW.m2", where="site=n")
    assert (record.time_columns, record.values.tolist()) == (("Date",), [9000, 11_000])


def test_minutes_within_a_day_still_rival_the_date():
    with pytest.raises(ValueError, match="which column is the time"):
        parse("Date,site,t_min,x_mm\n2030-06-01,n,0,1\n2030-06-01,n,5,2\n2030-06-02,n,0,3\n")


WIDE = "2030-06-01,10,11,9\n2030-06-20,20,,22\n2030-07-10,27,29,28\n"


@pytest.mark.parametrize(
    ("header", "front"),
    [
        ("date,probe 1 (cm),probe 2 (cm),probe 3 (cm)", None),
        ("date,depth1_cm,depth2_cm,depth3_cm", None),
        ("date,Thaw depth (cm),,\n,A,B,C", None),
        ("date,Thaw depth (cm),,\n,1,2,3", "Thaw depth"),
        (",Thaw depth,,\ndate,A,B,C\n,cm,cm,cm", None),
        ("date,n_cm,e_cm,w_cm", "n,e,w"),
        ("date,n_cm,e_cm,w_cm", "2-4"),
        ("date,n_cm,e_cm,w_cm", "*_cm"),
    ],
)
def test_replicates_side_by_side(header, front):
    record = parse(f"{header}\n{WIDE}", front=front)
    np.testing.assert_allclose(100 * record.front, [10, 11, 9, 20, 22, 27, 29, 28])
    assert (record.times / DAY).tolist() == [0, 0, 0, 19, 19, 39, 39, 39]
    assert record.dropped == {"missing value": 1}
    assert "as replicates" in " ".join(record.notes)


@pytest.mark.parametrize(
    ("header", "front", "message"),
    [
        ("date,site 1 (cm),site 2 (cm),site 3 (cm)", None, "Several columns"),
        ("date,ice 2019 (cm),ice 2020 (cm),ice 2021 (cm)", None, "Several columns"),
        ("date,Thaw depth (cm),,\n,North,South,East", None, "Several columns"),
        ("date,a_cm,b_mm,c_cm", "2-4", "same unit"),
    ],
)
def test_other_neighbours_are_not_replicates(header, front, message):
    with pytest.raises(ValueError, match=message):
        parse(f"{header}\n{WIDE}", front=front)


def test_a_bad_replicate_is_cited_in_its_own_column():
    with pytest.raises(ValueError, match="Line 3 has 'rock' in column 'c_cm'"):
        parse("date,a_cm,b_cm,c_cm\n" + WIDE.replace("22", "rock"), front="2-4")


@pytest.mark.parametrize(
    ("name", "metres"),
    [("sd", [0.02, 0.03, 0.03]), ("sd [mm]", [2e-3, 3e-3, 3e-3]), ("sd (%)", [2e-3, 6e-3, 8.1e-3])],
)
def test_a_column_of_uncertainties_follows_its_rows(name, metres):
    backwards = "".join(reversed(ROWS.splitlines(keepends=True)))
    np.testing.assert_allclose(
        parse(f"date,depth_cm,{name}\n{backwards}", noise="sd").noise, metres
    )


def test_uncertainties_that_are_missing_or_wrong():
    text = "date,depth_cm,sd\n" + ROWS
    record = parse(text + "2030-07-20,30,\n2030-07-30,32,0\n", noise="sd")
    assert record.noise.tolist() == [0.02, 0.03, 0.03, 0.03, 0.03]
    assert "2 sample(s) with a blank or 0" in record.notes[-1]
    with pytest.raises(ValueError, match="Line 5 has '-1'"):
        parse(text + "2030-07-20,30,-1\n", noise="sd")
    with pytest.raises(ValueError, match="known unit"):
        parse(text.replace("sd", "sd [K]"), noise="sd")


@pytest.mark.parametrize(
    ("ice", "kept"),
    [
        ([10, 30, 50, 70, 90, 75], slice(0, 5)),
        ([30, 90, 50], slice(0, 2)),
        ([69, 55, 41, 52, 66, 75, 88, 97, 80, 55], slice(2, 8)),
        ([0, 0, 0, 0, 12, 20, 27], slice(3, 7)),
        ([10, 16, 21, 26, 30, 35, 39, 44, 48, 53, 95, 61, 66, 70], slice(0, 14)),
        ([90, 80, 65, 40, 10], slice(0, 5)),
    ],
)
def test_a_season_is_cut_to_its_growth(ice, kept):
    whole = parse(visits(("2030-11-01", 10, ice)))
    record = whole.growth()
    np.testing.assert_allclose(100 * record.front, ice[kept])
    assert list(record.labels()) == list(whole.labels()[kept])
    assert record.times[0] == 0
    assert record.rows_read == record.times.size + sum(record.dropped.values())
    assert ("`keep_all`" in " ".join(record.notes)) == (record.times.size < len(ice))


def test_a_retreat_that_the_front_flux_explains_is_kept():
    record = parse(visits(("2030-11-01", 10, [10, 30, 50, 70, 90, 80, 70])))
    assert record.growth().times.size == 5
    assert record.growth(drain=0.011 / DAY).times.size == 7


@pytest.mark.parametrize("count", [8, 30, 300])
def test_noise_alone_is_seldom_cut_and_a_cut_adds_no_bias(count):
    rng, times = np.random.default_rng(0), np.linspace(0, 1, count)
    cut, errors = 0, []
    melting = np.interp(times, [0, times[count * 3 // 4], 1], [0.1, 1, 0.3])
    for _ in range(60):
        noise = rng.normal(0, 0.02, count)
        for front in np.sqrt(times), 1 - np.exp(-5 * times):
            cut += growth_span(times, front + noise) != (0, count - 1)
        last = growth_span(times, melting + noise)[1]
        assert abs(times[last] - times[count * 3 // 4]) < 0.08
        errors.append(noise[last])
    assert cut <= 2
    assert abs(np.mean(errors)) < 0.015
