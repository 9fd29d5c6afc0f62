"""Synthetic files as datasets, series as records, and datasets as netCDF."""

import datetime as dt
import importlib.util
import io
import pickle
import subprocess
import sys
import tracemalloc

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray

from jstefan._files import limits, read_dataset, units
from jstefan._files.channels import Channels
from jstefan._files.netcdf_out import write_netcdf
from jstefan._files.record import TooFewSamples
from jstefan._files.series import record_of
from jstefan._messages import InputError

BUOY = """Date/Time;Ice [cm];T air/snow (°C);Flux [W/m²];wind (m/s);thaw;Hole (north);crew
03.01.2021 12:00;12,5;-9999;2,5;3;-5;1;b
01.01.2021 12:00;10;-20,5;9999;4;-3;2;a
03.01.2021 12:00;13;-22;3;#N/A;-6;3;c
Date/Time;Ice [cm];T air/snow (°C);Flux [W/m²];wind (m/s);thaw;Hole (north);crew
05.01.2021 12:00;>120;-400;4;5;-8;4;d
07.01.2021 12:00;-99;-25;5;6;-9;5;e
"""
DATES = pd.date_range("2021-01-01", periods=3)


def test_a_table_keeps_all_its_columns_in_their_own_units(tmp_path):
    (path := tmp_path / "buoy.csv").write_text(BUOY, "utf-8")
    data = read_dataset(path, units={"thaw": "cm"}, date_order="dmy")
    assert {name: each.attrs.get("units") for name, each in data.items()} == {
        **{"Ice": "cm", "T air/snow": "degC", "Flux": "W m-2", "wind": "m/s", "thaw": "cm"},
        **{"Hole (north)": None, "crew": None},
    }
    assert data.time.dt.day.values.tolist() == [1, 3, 3, 5, 7]
    assert data["crew"].values.tolist() == list("abcde")
    np.testing.assert_array_equal(data["Ice"], [10, 12.5, 13, np.nan, np.nan])
    np.testing.assert_array_equal(data["T air/snow"], [-20.5, np.nan, -22, np.nan, -25])
    assert "1 censored value" in data.notes and "1 below absolute zero" in data.notes
    assert data["Ice"].encoding == {
        "source": str(path),
        "jstefan_keywords": {"units": {"thaw": "cm"}, "date_order": "dmy"},
        "jstefan_column": "Ice [cm]",
    }


@pytest.mark.parametrize("keywords", [{}, {"timezone": "Europe/Oslo"}, {"start": "2021-01-02"}])
@pytest.mark.parametrize(
    ("name", "quantity"),
    [("Ice", "front"), ("thaw", "front"), ("T air/snow", "temperature"), ("Flux", "flux")],
)
@pytest.mark.parametrize("rows", [BUOY, BUOY + "08.01.2021 12:00;15;-26;5;6;-9;5;e\n"], ids=len)
def test_a_variable_gives_the_record_of_its_column(rows, name, quantity, keywords):
    variable = read_dataset(io.StringIO(rows), units={"thaw": "cm"}, **keywords)[name]
    columns = Channels({"buoy": io.StringIO(rows)}, None, unit="cm", **keywords)
    try:
        expected = columns.record(variable.encoding["jstefan_column"], quantity, "x")
    except TooFewSamples:
        with pytest.raises(TooFewSamples):
            record_of(variable, quantity, "x")
        return
    record = record_of(variable, quantity, "x")
    assert record.origin.isoformat() == expected.origin.isoformat()
    np.testing.assert_array_equal(record.times, expected.times)
    np.testing.assert_array_equal(record.values, expected.values)


def test_nameless_columns_and_numeric_times():
    data = read_dataset(io.StringIO("2014 1 1 3.5 -999\n2014 1 2 1.5 0.2\n"), time="1,2,3")
    assert list(data) == ["4", "5"] and data["4"].attrs == {}
    data = read_dataset(io.StringIO("t (h),x_mm,y\n2,1,3 cm\n0.5,2,4 cm\n"))
    assert (data.time.values.tolist(), data.time.units) == ([0.5, 2], "h")
    assert (data["x_mm"].units, data["y"].units) == ("mm", "cm")
    assert record_of(data["x_mm"], "front", "x").times.tolist() == [0, 5400]


def test_a_bad_column_stays_text_and_is_refused_when_used():
    data = read_dataset(io.StringIO("t_s,a (m),b (m),c (Zoll)\n0,1,1,1\n1,open,2,2\n2,3,3,3\n"))
    assert data["b"].values.tolist() == [1, 2, 3] and "stays text" in data.notes
    with pytest.raises(InputError, match=r"`ice` holds.*Line 3 has 'open'.*`missing`"):
        record_of(data["a"], "front", "ice")
    with pytest.raises(InputError, match="not a known unit of a length"):
        record_of(data["c (Zoll)"], "front", "ice")


def test_several_sites_get_a_note():
    text = "site,t_s,x_m\n" + "".join(f"{s},{t},{t}\n" for s in "ab" for t in range(3))
    assert "several sites" in read_dataset(io.StringIO(text)).notes
    assert "several sites" not in read_dataset(io.StringIO(text), where="site=a").notes


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"units": {"Ice": "m"}}, "in cm, but `units` says m"),
        ({"units": {"thaw": "cubits"}}, "unknown unit 'cubits'"),
        ({"units": {"snow": "m"}}, "no column 'snow' for `units`"),
        ({"units": "cm"}, "`units` must map"),
        ({"chunks": "auto"}, "`chunks` applies only to netCDF"),
        ({"start": "2030"}, "No rows lie between"),
    ],
)
def test_bad_keywords(keywords, message):
    with pytest.raises(InputError, match=message):
        read_dataset(io.StringIO(BUOY), **keywords)


@pytest.fixture
def grid(tmp_path):
    air = np.arange(250, 274, dtype="f4").reshape(4, 2, 3)
    air[0, 0] = 999, 0, -9999
    days = {"units": "days since 2021-01-01", "bounds": "edges"}
    variables = {
        "tas": (("valid_time", "city", "x"), air, {"units": "Kelvin", "valid_max": 400.0}),
        "edges": (("valid_time", "end"), np.add.outer([1, 0, 2, 3], [0, 1])),
        "height": ("x", [1, 2, 3]),
    }
    places = {"city": ["Oslo", "Nuuk"], "lon": ("city", [10.0, -99.0])}
    dataset = xarray.Dataset(
        variables, {"valid_time": ("valid_time", [1, 0, 2, 3], days), **places}
    )
    dataset.to_netcdf(tmp_path / "grid.nc", engine="h5netcdf")
    air[0, 0] = np.nan
    return tmp_path / "grid.nc", air[[1, 0, 2, 3]]


@pytest.mark.parametrize("chunks", [None, {"x": 2}, "auto"])
def test_netcdf_keeps_every_dimension(grid, chunks):
    path, air = grid
    with read_dataset(path, chunks=chunks) as data:
        assert (data["tas"].chunks is None) == (chunks is None)
        assert data["tas"].dims == ("time", "city", "x") and data["tas"].attrs == {"units": "K"}
        np.testing.assert_array_equal(pickle.loads(pickle.dumps(data))["tas"], air)
        assert data["tas"][2, 1, 0] == 265
        assert data["lon"].values.tolist() == [10, -99] and data["height"].size == 3
        np.testing.assert_array_equal(data["edges"][:, 0], data.time)
        assert data["tas"].encoding["source"] == str(path)
    with read_dataset(path, where="city=nuuk", start="2021-01-03", chunks=chunks) as data:
        np.testing.assert_array_equal(data["tas"], air[2:, 1])


def test_a_place_of_a_grid_is_the_same_series_as_a_column(grid):
    path, air = grid
    where = ["city=Nuuk", "height=2"]
    column = Channels({"grid": path}, None, where=where).record("tas", "temperature", "air")
    variable = record_of(read_dataset(path, where=where)["tas"], "temperature", "air")
    assert column.values.tolist() == variable.values.tolist()
    np.testing.assert_allclose(column.values, air[:, 1, 1].astype(float) - 273.15)


def test_netcdf_has_no_size_limit_and_is_not_loaded(tmp_path, monkeypatch):
    values = dask.array.ones((100, 200, 200), chunks=(5, 200, 200))
    days = pd.date_range("2021", periods=100)
    big = xarray.Dataset({"x": (("time", "a", "b"), values)}, {"time": days})
    write_netcdf(big.isel(a=[0]), tmp_path / "big.nc")  # Loads the libraries.
    monkeypatch.setattr(limits, "MAX_BYTES", 1000)
    tracemalloc.start()
    with dask.config.set(scheduler="synchronous"):
        write_netcdf(big, tmp_path / "big.nc")
        with read_dataset(tmp_path / "big.nc") as data:
            assert data["x"][:, 3, 4].sum() == 100
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < values.nbytes / 4


def test_chunks_need_dask_and_the_files_dimensions(grid, monkeypatch):
    with pytest.raises(InputError, match="Cannot use `chunks`"):
        read_dataset(grid[0], chunks="many")
    with pytest.raises(InputError, match="`chunks` names 'lat'"):
        read_dataset(grid[0], chunks={"lat": 1})
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InputError, match="`chunks` needs Dask"):
        read_dataset(grid[0], chunks={})


@pytest.mark.parametrize(
    ("index", "origin"),
    [
        (DATES, "2021-01-01 00:00:00"),
        (DATES.tz_localize("Europe/Oslo"), "2021-01-01 00:00:00+01:00"),
        (DATES.to_period("D"), "2021-01-01 00:00:00"),
        (pd.Index([dt.date(2021, 1, day) for day in (1, 2, 3)]), "2021-01-01 00:00:00"),
        (xarray.date_range("2020-02-28", periods=3, calendar="noleap"), "2020-02-28 00:00:00"),
        (pd.to_timedelta([1, 2, 3], "D"), "86400.0"),
        (pd.Index([0, 86_400, 172_800]), "0.0"),
    ],
)
def test_any_index_of_times_will_do(index, origin):
    series = pd.Series([1.0, np.nan, 3.0], index, name="ice")[::-1]
    for each in series, xarray.DataArray(series.to_numpy(), [("time", series.index)], name="ice"):
        each.attrs["units"] = "cm"
        record = record_of(each, "front", "x")
        assert (record.times.tolist(), record.values.tolist()) == ([0, 172_800], [0.01, 0.03])
        assert (str(record.origin), record.column) == (origin, "ice")
        assert (record.rows_read, record.dropped) == (3, {"missing value": 1})


def array(values, **attrs):
    return xarray.DataArray(values, [("time", DATES)], attrs=attrs)


@pytest.mark.parametrize(
    ("series", "message"),
    [
        (array([1, 2, 3], units="m"), "in 'm', which is not a known unit of a temperature"),
        (array([260, 270, 280]), "may be kelvins"),
        (array([-300, 1, 2]), "below absolute zero"),
        (array([-1, 1, 2], units="K"), "below absolute zero"),
        (array([1, np.inf, 2]), "infinite"),
        (array([1, np.nan, np.nan]), "one time"),
        (array(list("abc")), "other than numbers"),
        (array([1, 2, 3]).expand_dims(depth=2), "'depth', 'time'"),
        (xarray.DataArray([1, 2, 3]), "has no times"),
        (pd.Series([1, 2], ["a", "b"]), "neither dates nor numbers"),
        (xarray.DataArray([1, 2], [("z", [0, 1], {"units": "m"})]), "not a known unit of time"),
        (pd.DataFrame({"a": [1, 2]}), "is a DataFrame"),
    ],
)
def test_a_bad_series_is_refused_by_its_setting(series, message):
    with pytest.raises(InputError, match=message) as refusal:
        record_of(series, "temperature", "wall.air")
    assert refusal.value.path == "wall.air"


@pytest.mark.parametrize(
    ("quantity", "name", "spellings"),
    [
        ("temperature", "°C", "degC,degree_Celsius,degrees_C,deg_C,Celsius,℃"),
        ("temperature", "K", "K,kelvin,degK,degrees_K,degree_Kelvin"),
        ("temperature", "°F", "degF,degree_Fahrenheit"),
        ("flux", "W/m²", "W m-2,W m**-2,W m^-2,W.m-2,W/m^2,watt meter-2,J m-2 s-1"),
    ],
)
def test_cf_spellings_of_units(quantity, name, spellings):
    assert {units.lookup(text, quantity).name for text in spellings.split(",")} == {name}


def test_every_unit_reads_back_from_its_cf_spelling():
    for quantity, known in units.UNITS.items():
        for unit in known.values():
            assert units.lookup(units.in_udunits(unit.name), quantity) == unit


def test_a_dataset_is_written_whole_and_never_over_an_input(tmp_path):
    (source := tmp_path / "buoy.csv").write_text(BUOY, "utf-8")
    data = read_dataset(source).assign_attrs(ok=True, cause=None, remarks=["a", "b"])
    path = write_netcdf(data, tmp_path / "new" / "out.nc")
    with xarray.open_dataset(path, engine="h5netcdf") as back:
        np.testing.assert_array_equal(back["T air_snow"], data["T air/snow"])
        np.testing.assert_array_equal(back.time, data.time)
        assert (back["T air_snow"].long_name, back.ok, back.remarks) == (
            "T air/snow",
            "true",
            "a\nb",
        )
    before = path.read_bytes()
    for target, inputs in (source, ()), (path, [path]):
        with pytest.raises(InputError, match="would overwrite an input"):
            write_netcdf(data, target, inputs)
    failing = dask.array.ones(4, chunks=2).map_blocks(lambda block: 1 / 0, meta=np.ones(0))
    with pytest.raises(ZeroDivisionError):
        write_netcdf(xarray.Dataset({"x": ("a", failing)}), path)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


def test_reading_a_plain_table_imports_no_xarray():
    code = (
        "import io, sys; from jstefan._files import read;"
        "read(io.StringIO('date,x_m\\n2021-01-01,1\\n2021-01-02,2'));"
        "print({'xarray', 'cftime', 'dask'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
