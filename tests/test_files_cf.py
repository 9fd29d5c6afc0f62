"""Synthetic netCDF files that use the CF conventions, and workbooks with East Asian dates."""

import datetime as dt
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray
import xlwt

from jstefan._files import read, read_dataset
from jstefan._files.channels import Channels, seconds_on
from jstefan._files.series import record_of
from jstefan._messages import InputError

DAY = 86_400


def netcdf(values, attrs=(), times=None, clock=(), engine="h5netcdf", **others):
    """A file with exactly these stored numbers and attributes."""
    times = np.arange(len(values)) if times is None else times
    clock = {"units": "days since 2020-01-01", **dict(clock)}
    variables = {"hi": ("time", values, {"units": "m", **dict(attrs)}), **others}
    dataset = xarray.Dataset(variables, {"time": ("time", np.array(times, float), clock)})
    plain = {
        n: {"_FillValue": None} for n, v in dataset.variables.items() if "_FillValue" not in v.attrs
    }
    return bytes(dataset.to_netcdf(engine=engine, encoding=plain))


def both_ways(data, quantity="front"):
    """The record of `read`, once the dataset has been found to give the same."""
    record = read(io.BytesIO(data), column="hi", quantity=quantity)
    other = record_of(read_dataset(io.BytesIO(data))["hi"], quantity, "hi")
    assert (other.origin, other.calendar) == (record.origin, record.calendar)
    np.testing.assert_array_equal(other.times, record.times)
    np.testing.assert_array_equal(other.values, record.values)
    return record


@pytest.mark.parametrize(
    ("unit", "calendar", "times", "labels", "days"),
    [
        ("days since 2020-02-28", "noleap", [0, 1], ["2020-02-28", "2020-03-01"], 1),
        ("days since 2020-02-28", "standard", [0, 2], ["2020-02-28", "2020-03-01"], 2),
        ("days since 2021-02-28", "366_day", [0, 2], ["2021-02-28", "2021-03-01"], 2),
        ("days since 2021-01-01", "360_day", [29, 60], ["2021-01-30", "2021-03-01"], 31),
        ("months since 2021-01-01", "360_day", [1, 2], ["2021-02-01", "2021-03-01"], 30),
        ("days since 1900-02-28", "julian", [0, 2], ["1900-02-28", "1900-03-01"], 2),
        ("days since 0001-01-01", "noleap", [0, 365], ["0001-01-01", "0002-01-01"], 365),
        # The reference of the NCEP reanalysis is a Julian date.
        ("hours since 1-1-1 00:00:0.0", "", [17067072, 17067096], ["1948-01-01", "1948-01-02"], 1),
        ("days since 1-1-1", "proleptic_gregorian", [719162, 719163], ["1970", "1970-01-02"], 1),
        ("days since 1500-02-28", "standard", [0, 2], ["1500-02-28", "1500-03-01"], 2),
        ("h since 2020-1-1 0:0:0 -6:00", "", [0, 24], ["2020-01-01 06:00", "2020-01-02 06:00"], 1),
        ("d since 2020-01-01T12:00+05:30", "", [0, 1], ["2020-01-01 06:30", "2020-01-02 06:30"], 1),
        ("d since 2020-01-01 01:00 CET", "noleap", [0, 1], ["2020-01-01", "2020-01-02"], 1),
    ],
)
def test_calendars_and_reference_dates(unit, calendar, times, labels, days):
    record = both_ways(netcdf([1.0, 2.0], {}, times, {"units": unit, "calendar": calendar}))
    assert record.times.tolist() == [0, days * DAY]
    assert record.labels().to_numpy().tolist() == np.array(labels, "M8[us]").tolist()
    assert record.seconds(labels[1]) == days * DAY


def test_days_that_only_the_model_has_keep_their_order_and_their_length():
    clock = {"units": "days since 2021-02-29", "calendar": "360_day"}
    data = netcdf([1.0, 2.0, 3.0, 4.0], {}, [0, 0.5, 1, 2], clock)
    record = both_ways(data)
    assert (record.times / DAY).tolist() == [0, 0.5, 1, 2]
    assert record.labels().is_monotonic_increasing and record.labels().is_unique
    assert record.labels().strftime("%m-%d").tolist() == ["02-28"] * 3 + ["03-01"]
    assert record.seconds("2021-03-01") == 2 * DAY
    assert read(io.BytesIO(data), until="2021-02").values.tolist() == [1, 2, 3]


def days_apart(ours, theirs):
    files = {
        name: io.BytesIO(netcdf([1.0, 2.0], {}, None, {"units": unit, "calendar": calendar}))
        for name, (unit, calendar) in {"ours": ours, "theirs": theirs}.items()
    }
    both = Channels(files, "hi", time_unit="d")
    return seconds_on(*(both.record("hi", "front", "front", file) for file in files))[0] / DAY


@pytest.mark.parametrize(
    ("ours", "theirs", "days"),
    [("noleap", "noleap", 120), ("360_day", "360_day", 120), ("standard", "noleap", 121)],
)
def test_files_with_different_references_land_on_one_clock(ours, theirs, days):
    assert days_apart(("days since 2019-11-01", ours), ("days since 2020-03-01", theirs)) == days


def test_times_that_stay_numbers_must_share_their_reference():
    with pytest.raises(InputError, match="count from different dates"):
        days_apart(("days since 2019-11-01", "none"), ("days since 2020-03-01", "none"))
    files = (netcdf([1.0, 2], {}, None, {"units": f"years since {y}-01-01"}) for y in (1990, 2000))
    records = [record_of(read_dataset(io.BytesIO(data))["hi"], "front", "hi") for data in files]
    with pytest.raises(InputError, match="count from different dates"):
        seconds_on(*records)


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
@pytest.mark.parametrize(
    ("stored", "attrs"),
    [
        ([1, 9, 2, -1.0], {"valid_range": [0.0, 2.0]}),
        ([1, 9, 2, -1.0], {"valid_min": 1, "valid_max": "2"}),
        (np.int16([0, 101, 100, -1]), {"valid_range": np.int16([0, 100])}),
        (np.int16([0, 101, 100, -1]), {"valid_range": [1.0, 2.0]}),
    ],
)
def test_values_outside_the_valid_range_are_dropped(stored, attrs, engine):
    packing = {"scale_factor": 0.01, "add_offset": 1.0} if isinstance(stored, np.ndarray) else {}
    record = both_ways(netcdf(stored, attrs | packing, engine=engine))
    assert (record.values.tolist(), record.dropped) == ([1, 2], {"outside the valid range": 2})


@pytest.mark.parametrize(
    ("kind", "fill", "attrs"),
    [
        *((f"i{n}", 1 - 2 ** (8 * n - 1), {}) for n in (1, 2, 4)),
        *((f"u{n}", 2 ** (8 * n) - 1, {}) for n in (1, 2, 4)),
        ("i8", 2 - 2**63, {}),
        ("u8", 2**64 - 2, {}),
        ("f4", 9.96921e36, {}),
        ("f8", 9.969209968386869e36, {}),
        ("i2", 7, {"_FillValue": np.int16(7)}),
        ("f4", 7.7, {"missing_value": [5.0, 7.7]}),
        ("i1", -1, {"_Unsigned": "true"}),
    ],
)
def test_fills_of_every_type_are_gaps(kind, fill, attrs):
    data = netcdf(np.array([2, fill, fill, fill, 4], kind), {"scale_factor": 0.5, **attrs})
    record = both_ways(data)
    assert (record.values.tolist(), record.dropped) == ([1, 2], {"missing value": 3})


def test_unsigned_bytes_in_a_classic_file():
    attrs = {"_Unsigned": "true", "valid_range": np.int8([0, -6])}
    data = netcdf(np.int8([100, -127, -2]), attrs, engine="scipy")
    assert both_ways(data).values.tolist() == [100, 129]


@pytest.mark.parametrize(
    ("flags", "attrs"),
    [
        ([1, 4, 3, 9], {"flag_values": [1, 3, 4, 9], "flag_meanings": "good suspect bad missing"}),
        ([0, 1, 2, 1], {"flag_values": [0, 1, 2], "flag_meanings": "no_error not_good suspect"}),
        ([0, 3, 1, 4], {"flag_masks": [1, 2, 4], "flag_meanings": "suspect sensor_failure spike"}),
        (
            [4, 3, 1, 7],
            {"flag_masks": [3, 3, 4], "flag_values": [1, 3, 4], "flag_meanings": "suspect bad ok"},
        ),
    ],
)
def test_quality_flags_drop_what_they_call_bad(flags, attrs):
    others = {"qc": ("time", np.int8(flags), attrs), "sd": ("time", [9.0] * 4)}
    record = both_ways(netcdf([1.0, 2, 3, 4], {"ancillary_variables": "sd qc gone"}, **others))
    assert (record.values.tolist(), record.dropped) == ([1, 3], {"flagged bad": 2})
    assert "Kept the values of 'hi' that are flagged 'suspect'." in record.notes


@pytest.mark.parametrize("positive", ["down", "Up", None])
def test_levels_know_which_way_is_positive_and_their_own_flags(positive):
    meanings = {"flag_values": [0, 1], "flag_meanings": "good bad"}
    data = netcdf(
        [1.0, 2, 3],
        z=("z", [-1.0, 2.0], {"units": "m"} | ({"positive": positive} if positive else {})),
        T=(("time", "z"), [[1.0, 2], [3, 4], [5, 6]], {"ancillary_variables": "qc"}),
        qc=(("z", "time"), [[0, 0, 0], [0, 1, 0]], meanings),
    )
    string = Channels({"file": io.BytesIO(data)}, None)
    levels = string.levels("T")[1]
    assert {level.positive for level in levels.values()} == {positive and positive.lower()}
    found = [string.record(name, "temperature", "T").values.tolist() for name in levels]
    assert found == [[1, 3, 5], [2, 6]]
    np.testing.assert_array_equal(read_dataset(io.BytesIO(data))["T"].sel(z=2), [2, np.nan, 6])


@pytest.mark.parametrize("meaning", ["Thickness in cm", "Thickness x 100", "Ice by degree days"])
def test_units_go_before_the_long_name(meaning):
    assert both_ways(netcdf([1.0, 2], {"long_name": meaning})).values.tolist() == [1, 2]
    with pytest.raises(InputError, match="no known unit"):
        read(io.BytesIO(netcdf([1.0, 2], {"long_name": meaning, "units": "kg m-2"})), front="hi")


def in_xls(number, serials):
    book, buffer = xlwt.Workbook(), io.BytesIO()
    page, style = book.add_sheet("ice"), xlwt.easyxf(num_format_str="local")
    # The formats are built in, so a file has their numbers and never their text.
    styles = book._Workbook__styles
    styles._num_formats["local"] = number
    for i, row in enumerate([("時刻", "ice (m)"), *zip(serials, (1, 2), strict=True)]):
        page.write(i, 0, row[0], style)
        page.write(i, 1, row[1])
    book.save(buffer)
    return io.BytesIO(buffer.getvalue())


def in_xlsx(number, serials):
    book, plain, buffer = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in [("時刻", "ice (m)"), *zip(serials, (1, 2), strict=True)]:
        book.active.append(row)
    for cell in book.active["A"]:
        cell.number_format = "0%"
    book.save(plain)
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(buffer, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'FmtId="9"', b'FmtId="%d"' % number))
    return io.BytesIO(buffer.getvalue())


@pytest.mark.parametrize("save", [in_xls, in_xlsx])
@pytest.mark.parametrize("number", [27, 31, 34, 36, 50, 55, 58, 71])
def test_east_asian_date_formats(save, number):
    labels = read(save(number, [44197, 44200.5])).labels()
    assert labels.tolist() == [pd.Timestamp("2021-01-01"), dt.datetime(2021, 1, 4, 12)]


@pytest.mark.parametrize("save", [in_xls, in_xlsx])
def test_east_asian_clock_formats(save):
    assert read(save(33, [0.25, 0.5])).times.tolist() == [0, DAY / 4]
