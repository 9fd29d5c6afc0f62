"""Old Excel workbooks, merged cells and netCDF."""

import datetime as dt
import io

import numpy as np
import openpyxl
import pytest
import xarray
import xlwt

from jstefan._files import read, read_groups

DAYS = [dt.datetime(2020, 12, 20), dt.datetime(2021, 1, 3), dt.datetime(2021, 1, 25, 6)]
SECONDS = [0, 14 * 86_400, 36.25 * 86_400]
FRONT = [0.05, 0.125, 0.3]
PLAIN = [["Date", "Ice (m)"], *zip(DAYS, FRONT, strict=True)]


def xls(sheets, merges=()):
    """A merge is its first and last row, and its first and last column, from 0."""
    book, buffer = xlwt.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        page = book.add_sheet(title, cell_overwrite_ok=True)
        for merge in merges:
            page.merge(*merge)
        for i, row in enumerate(rows):
            for j, value in enumerate(row):
                form = {dt.datetime: "d-mmm-yy", dt.time: "h:mm:ss"}.get(type(value), "General")
                page.write(i, j, value, xlwt.easyxf(num_format_str=form))
    book.save(buffer)
    return io.BytesIO(buffer.getvalue())


def xlsx(sheets, merges=()):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
        for top, bottom, left, right in merges:
            page.merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)
    book.save(buffer)
    return io.BytesIO(buffer.getvalue())


def assert_series(record):
    np.testing.assert_allclose(record.times, SECONDS)
    np.testing.assert_allclose(record.values, FRONT)
    assert record.origin == DAYS[0]


@pytest.mark.parametrize("save", [xls, xlsx])
def test_sheets_are_chosen_or_taken_in_turn(save):
    sheets = {"about": [["Read me"]], "north": PLAIN, "bad": [["a", "b"], [1, 2], [3, 4]]}
    with pytest.raises(ValueError, match=r"'north', 'bad'.*`sheet`.*`by` set to sheet"):
        read(save(sheets))
    assert_series(read(save(sheets), sheet="North"))
    groups = read_groups(save(sheets), "sheet,season")
    assert list(groups) == ["north 2020-2021", "bad"]
    assert_series(groups["north 2020-2021"])
    assert isinstance(groups["bad"], ValueError)


def test_a_stopwatch_in_an_old_workbook():
    rows = [["time", "x_mm"], [dt.time(0, 0), 1], [dt.time(1, 30, 5), 2]]
    assert read(xls({"run": rows})).times.tolist() == [0, 5405]


@pytest.mark.parametrize("save", [xls, xlsx])
def test_merged_header_cells_name_all_their_columns(save):
    head = [["Survey"], ["Date", "North", None, "South"], [None, *["Ice (m)", "Snow (m)"] * 2]]
    rows = head + [[day, 2 * x, 0.1, x, 0.2] for day, x in PLAIN[1:]]
    merges = (0, 0, 0, 4), (1, 2, 0, 0), (1, 1, 1, 2), (1, 1, 3, 4)
    with pytest.raises(ValueError, match=r"2 'North Ice \(m\)'.*4 'South Ice \(m\)'"):
        read(save({"ice": rows}, merges))
    assert_series(read(save({"ice": rows}, merges), front="South ice"))


@pytest.mark.parametrize("save", [xls, xlsx])
def test_merged_cells_over_replicates(save):
    rows = [["Date", "Ice (m)"], [DAYS[0], 1, 1.1], [None, 0.9, 1], [DAYS[1], 2, 2.1]]
    record = read(save({"ice": rows}, [(0, 0, 1, 2), (1, 2, 0, 0)]))
    assert record.front.tolist() == [1, 1.1, 0.9, 1, 2, 2.1]
    assert record.times.tolist() == [0] * 4 + [SECONDS[1]] * 2


def buoy(path, engine="h5netcdf", **time):
    def along(values, name, unit):
        return "time", np.float32(values), {"long_name": name, "units": unit}

    days = np.array([*SECONDS, 4e6]) / 86_400 + 19
    variables = {
        "hi": along([5, 12.5, 30, np.nan], "Ice thickness", "cm"),
        "hs": along([1, 2, 3, 4], "Snow thickness", "cm"),
        "hi_0": along([5] * 4, "Initial ice thickness", "cm"),
        "z": ("depth", [0.1, 0.0, -0.1], {"units": "m"}),
        "T": (("depth", "time"), -np.arange(12.0).reshape(3, 4), {"units": "°C"}),
    }
    clock = {"time": ("time", days, {"units": "days since 2020-12-01"} | time)}
    xarray.Dataset(variables, clock).to_netcdf(path, engine=engine)
    return path


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_netcdf_has_a_column_for_each_variable_and_level(tmp_path, engine):
    path = buoy(tmp_path / "buoy.nc", engine)
    assert_series(read(path))
    assert read(path, front="hs").front.tolist() == [0.01, 0.02, 0.03, 0.04]
    for place, first in ("0.1", 0), ("0", -4), ("-0.1", -8):
        assert read(path, quantity="temperature", column=f"T(z={place})").values[0] == first
    with pytest.raises(ValueError, match=r"fits several columns: 5 'T\(z=0.1\) \[°C\]'"):
        read(path, quantity="temperature", column="T")
    assert read(path, timezone="+02:00").origin.hour == 2


def test_a_models_calendar_has_its_own_dates(tmp_path):
    record = read(buoy(tmp_path / "model.nc", calendar="360_day"))
    np.testing.assert_allclose(record.times, SECONDS)
    assert record.labels()[-1] == dt.datetime(2021, 1, 26, 6)  # Its December has 30 days.


def test_damaged_files_and_netcdf_without_a_time(tmp_path):
    for data in xls({"ice": PLAIN}).getvalue(), buoy(tmp_path / "buoy.nc").read_bytes():
        with pytest.raises(ValueError, match="damaged"):
            read(io.BytesIO(data[:900]))
    xarray.Dataset({"hi": ("x", [1.0, 2.0])}).to_netcdf(tmp_path / "map.nc", engine="h5netcdf")
    with pytest.raises(ValueError, match=r"no time.*'hi'.*`time`"):
        read(tmp_path / "map.nc")
