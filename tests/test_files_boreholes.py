"""Synthetic boreholes: columns named by depths, long tables, and rows as the time."""

import io

import numpy as np
import pytest

from jstefan._files import read, read_dataset, read_groups
from jstefan._files.channels import Channels
from jstefan._files.record import TooFewSamples
from jstefan._messages import InputError

DATES = ["2021-01-01", "2021-01-02", "2021-01-03", "2021-01-04"]
GROUND = {"0": [-14, -15, -13, -12], "1.5": [-3.2, -3.3, -3.4, -3.5], "3.5": [-2, -2.1, -2, -2.2]}
READINGS = [(date, z, series[i]) for i, date in enumerate(DATES) for z, series in GROUND.items()]


def wide(header="Date/Depth,0,1.5,3.5"):
    rows = zip(DATES, *GROUND.values(), strict=True)
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


def long(header="date,depth,temperature", row="{0},{1},{2}", readings=READINGS):
    return "\n".join([header, *(row.format(*each, i=i) for i, each in enumerate(readings))]) + "\n"


def channels(text, **keywords):
    return Channels({"hole": io.StringIO(text)}, None, **keywords)


def temperature(text, column, **keywords):
    return read(io.StringIO(text), quantity="temperature", column=column, **keywords)


TWO_HOLES = long("id,date,depth,temperature,flag,borehole_id", "{i},{0},{1},{2},,18") + long(
    "", "9{i},{0},{1},7,,72", READINGS[:6]
)


@pytest.mark.parametrize(
    "text",
    [
        wide(),
        wide(",0,1.5,3.5"),
        wide("date,0 m,1.5 m,3.5 m"),
        wide("date,0cm,150cm,3.5m"),
        wide("date,0.00,1.50,3.50\n,degC,degC,degC"),
        wide().replace(",", ";").replace(".", ","),
        long(),
        long(readings=sorted(READINGS, key=lambda each: each[1], reverse=True)),
        long() + "Total,20,-75\n",
        long("z (m),value,time", "{1},{2},{0}"),
        long("id,date,sensor_depth_m,temp_C,moisture,note", "{i},{0},{1},{2},0.{i},a{i}"),
        long().replace(",", ";").replace(".", ","),
    ],
)
def test_every_layout_gives_the_same_levels(text):
    hole = channels(text)
    levels = hole.levels("temperature")[1]
    assert [(v.value, v.unit, v.coordinate, v.positive) for v in levels.values()] == [
        (depth, "m", "depth", "down") for depth in (0, 1.5, 3.5)
    ]
    for name, (depth, series) in zip(levels, GROUND.items(), strict=True):
        assert hole.is_name(name) and hole.is_name(depth)
        for spelling in name, depth, f"{float(depth):.3f}", f"{100 * float(depth):g}cm":
            assert hole.record(spelling, "temperature", "x").values.tolist() == series
        assert temperature(text, depth).times.tolist() == [0, 86_400, 172_800, 259_200]
    assert not any(map(hole.is_name, ["3", "2", "-3", "0C"]))
    with pytest.raises(InputError, match="no column at the depth '3' for `far`") as refusal:
        hole.record("3", "temperature", "far")
    assert refusal.value.path == "far"
    variable = read_dataset(io.StringIO(text))[next(iter(levels.values())).variable]
    assert variable.dims == ("time", "depth")
    assert variable.depth.attrs == {"units": "m", "positive": "down"}
    assert variable.values.T.tolist() == list(GROUND.values())


def test_the_unit_and_the_sign_of_the_depths():
    assert "taken to be in m" in " ".join(temperature(wide(), "0").notes)
    for text in wide("Date/Depth (cm),0,15,35"), long("date,depth [cm],T"):
        assert {v.unit for v in channels(text).levels("temperature")[1].values()} == {"cm"}
        assert "taken to be in m" not in " ".join(temperature(text, "0").notes)
    levels = channels(wide("date,0,-0.5,-1")).levels("temperature")[1]
    assert [(v.value, v.positive) for v in levels.values()] == [(0, None), (-0.5, None), (-1, None)]


@pytest.mark.parametrize("header", ["date,1,2,3", "date,2019,2020,2021", "date,5 [cm],6 [cm],x"])
def test_probes_and_years_are_no_depths(header):
    assert channels(wide(header)).levels("temperature")[1] == {}
    assert not channels(wide(header)).is_name("4")


def test_an_integer_still_counts_columns_and_says_so():
    record = temperature(wide(), 3, time="1")
    assert record.values.tolist() == GROUND["1.5"]
    assert "not as a depth" in " ".join(record.notes)


def test_a_depth_in_a_second_file_goes_before_a_number_in_the_first():
    files = {"air": io.StringIO(wide("date,a,b,c")), "hole": io.StringIO(wide("date,0,1.5,3"))}
    assert Channels(files, None).holder("3") == "hole"


def test_several_boreholes_are_chosen_or_taken_in_turn():
    for ask in (
        lambda: temperature(TWO_HOLES, "0"),
        lambda: channels(TWO_HOLES).levels("temperature"),
        lambda: read_dataset(io.StringIO(TWO_HOLES)),
    ):
        with pytest.raises(InputError, match=r"'borehole_id' holds several series: '18', '72'"):
            ask()
    assert temperature(TWO_HOLES, "3.5", where="borehole_id=18").values.tolist() == GROUND["3.5"]
    for by in "borehole_id", 6:
        groups = read_groups(io.StringIO(TWO_HOLES), by, quantity="temperature", column="0")
        found = {label: record.values.tolist() for label, record in groups.items()}
        assert found == {"18": GROUND["0"], "72": [7, 7]}


def test_boreholes_are_told_apart_whatever_their_column_is_called():
    text = long("date,depth,T,name", "{0},{1},{2},Ås") + long("", "{0},{1},7,B")
    with pytest.raises(InputError, match="'name' holds several series"):
        temperature(text, "0")
    assert temperature(text, "0", where="name=a\u030as").values.tolist() == GROUND["0"]


def test_a_column_that_no_depth_names_is_noted():
    assert (
        "'about 0', so they are no" in read_dataset(io.StringIO(wide("date,about 0,1.5,3"))).notes
    )


def test_a_long_table_can_still_be_read_by_its_rows():
    for column in "temperature", "3", 3, None:
        assert temperature(long(), column, where="depth=1.5").values.tolist() == GROUND["1.5"]
    groups = read_groups(io.StringIO(long()), "depth", quantity="temperature")
    assert {label: record.values.tolist() for label, record in groups.items()} == GROUND


def test_a_body_at_one_temperature_still_has_levels():
    assert read_dataset(io.StringIO(long(row="{0},{1},-2")))["temperature"].shape == (4, 3)


def test_thaw_depths_are_a_measurement_and_not_levels():
    thaw = [(date, 10 * day + probe, day) for day, date in enumerate(DATES, 1) for probe in (0, 3)]
    text = long("date,depth (cm),temperature", readings=thaw)
    np.testing.assert_allclose(read(io.StringIO(text)).front, [row[1] / 100 for row in thaw])
    assert read_dataset(io.StringIO(text))["depth"].values.tolist() == [row[1] for row in thaw]


def test_missing_and_repeated_readings_of_a_long_table():
    readings = [*READINGS[1:], (DATES[1], "0", -16), (DATES[3], "9", 1)]
    hole = channels(long(readings=readings))
    assert hole.record("0", "temperature", "x").values.tolist() == [-15, -16, -13, -12]
    assert hole.record("1.5", "temperature", "x").values.tolist() == GROUND["1.5"]
    with pytest.raises(TooFewSamples) as refusal:
        hole.record("9", "temperature", "wall.depth")
    assert refusal.value.path == "wall.depth"


def test_a_bad_cell_of_a_long_table_is_cited_by_its_own_line():
    with pytest.raises(InputError, match="Line 6 has 'oops'"):
        temperature(long().replace("-3.3", "oops"), "1.5")
    with pytest.raises(InputError, match=r"Line 4 has 'deep'.*not a depth"):
        temperature(long().replace("3.5,-2\n", "deep,-2\n", 1), "1.5")


def test_flags_count_only_where_their_meaning_is_clear():
    flags = ["good"] * 3 + ["Bad"] * 3 + ["4"] * 3 + [""] * 3
    readings = [(*reading, flag) for reading, flag in zip(READINGS, flags, strict=True)]
    text = long("date,depth,temperature,flag", "{0},{1},{2},{3}", readings)
    record = temperature(text, "0")
    assert (record.values.tolist(), record.dropped) == ([-14, -13, -12], {"flagged bad": 1})
    assert "Kept the values for which 'flag' is '4'" in " ".join(record.notes)
    assert np.isnan(read_dataset(io.StringIO(text))["temperature"][1]).all()


def test_the_row_can_be_the_time():
    record = temperature("1.5\t7\n2.5\t8\n3.5\t9\n", "2", time="row", time_unit="d")
    assert (record.times.tolist(), record.values.tolist()) == ([0, 86_400, 172_800], [7, 8, 9])
    own = temperature("Row,T\n5,7\n8,8\n", "T", time="row", time_unit="s")
    assert own.times.tolist() == [0, 3]
    with pytest.raises(InputError, match="`time_unit`"):
        temperature("1,7\n2,8\n", "2", time="row")
    broken = temperature("1,7\n,\n2,8\n", "2", time="row", time_unit="s")
    assert "do not count as rows. The first is line 2" in " ".join(broken.notes)


@pytest.mark.parametrize(
    ("name", "code", "good"),
    [("T", -11111, -5), ("T (C)", -273.15, -5), ("T (K)", 0, 268.15), ("T (F)", -460, 23)],
)
def test_no_temperature_is_below_absolute_zero_however_many_rows_say_so(name, code, good):
    text = f"t_s,{name}\n" + "".join(f"{i},{x}\n" for i, x in enumerate([code] * 9 + [good] * 2))
    record = temperature(text + "20,9999\n", name)
    np.testing.assert_allclose(record.values, [-5, -5])
    assert record.dropped == {"below absolute zero": 9, "missing value": 1}
    assert read_dataset(io.StringIO(text))["T"].dropna("time").values.tolist() == [good] * 2


def test_messages_name_the_callers_setting():
    record = channels("date,ice (cm),sd\n2021-01-01,1,5\n2021-01-02,2,5\n").record(
        None, "front", "s"
    )
    assert record.notes == ["Took 'ice (cm)' as the front (`s` changes that)."]
