"""One series in many spellings, and the messages for what cannot be read."""

import datetime as dt
import io
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from jstefan._files import csv_text, limits, read

DAY = 86_400
DAYS = [dt.datetime(2020, 12, 20), dt.datetime(2021, 1, 3), dt.datetime(2021, 1, 25)]
TIMES = [0, 14 * DAY, 36 * DAY]
FRONT = [0.05, 0.125, 0.3]
PLAIN = "date,depth [cm]\n2020-12-20,5\n2021-01-03,12.5\n2021-01-25,30\n"


def parse(text, **keywords):
    return read(io.BytesIO(text.encode() if isinstance(text, str) else text), **keywords)


def table(header, row, above="", below=""):
    """The series under `header`, with `row` as a format for date d, depth x and its comma form."""
    rows = [
        d.strftime(row).format(x=x, comma=x.replace(".", ","), i=i)
        for i, (d, x) in enumerate(zip(DAYS, ["5", "12.5", "30"], strict=True), 1)
    ]
    return above + "\n".join([header, *rows]) + "\n" + below


def assert_series(record):
    np.testing.assert_allclose(record.times, TIMES)
    np.testing.assert_allclose(record.front, FRONT)
    assert record.origin.date() == DAYS[0].date()
    assert record.rows_read == 3 + sum(record.dropped.values())


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        PLAIN.upper(),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("\n", ",,\r\n,,,\r\n") + "\x1a",
        "sep=,\n" + PLAIN,
        "Lake survey, winter 2020\n\n" + PLAIN,
        "Site,North\nPosition,68.6,-149.6\nSet up,2020-12-01\n" + PLAIN,
        '/* DATA:\nsay "hello\n1\t2\n*/\n' + PLAIN,
        PLAIN + "Mean,15.8\nSource: our own, 2021\n",
        PLAIN.replace("2021-01-03", "# checked\ndate,depth [cm]\n2021-01-03"),
        PLAIN + "#N/A,#N/A\n2021-02-01,-9999.0\n2021-02-02,>120\n2021-02-03,9999\n2021-02-04\n",
        table("Datum;Eisdicke (cm)", "%d.%m.%Y;{comma}"),
        table("date,depth_cm", '%m/%d/%y,"{comma}"'),
        table("date depth_cm", '"%F 12:00 AM" -{comma}'),
        "date x_cm\n2020-12-20T00:00Z -5,0\n2021-01-03T00:00Z -12,5\n2021-01-25T00:00Z -30,0\n",
        "date x_mm\n20201220 50,0\n20210103 125,0\n20210125 300,0\n",
        table("depth/cm\tdate", "{x}\t\t%d-%b-%y"),
        table("date,depth\nyyyy-mm-dd,cm", "%F,{x}"),
        table("date,depth\n,(cm)", "%F,{x}"),
        table("date,depth in cm", '"%A, %B %d, %Y",-{x}'),
        table("date,depthCm", "%Y%m%d,−{x}"),
        table("date,depth", "%Y-%j,{x} cm"),
        table("date,value,unit", "%Y/%m/%d,{x},cm"),
        table("# date depth_cm", "%F {x}  # fine", above="# Lake ice\n"),
        table("date time depth (cm)", "%F 09:30 {comma}"),
        table("time depth_cm", "%F 09:30:00 {x}"),
        table("Date    Thaw depth (cm)", "%d %b %Y    {x}"),
        table("date site depth_cm notes", "%F A {x}") + "2021-02-01 A NA thin ice\n",
        table("date,depth [cm]\n-,cm", "%F,{x}").replace("12.5", "１２．５"),
        table("| date | depth (cm) |\n|---|---|", "| %F | {x} |"),
        table('"date" "depth_cm"', '"{i}" %F {x}'),
        table(",date,depth_cm,depth_sd_cm,snow_cm", "{i},%F,{x},1,7"),
        table("date,depth_cm", "%a %b %d 10:00:00 %Y,{x}"),
        table("year,doy,depth_cm", "%Y,%j,{x}"),
        table("Day,Month,Year,depth_cm", "%d,%b,%Y,{x}"),
        table("year,month,day,hour,depth_cm", "%Y.0,%m.0,%d.0,1330,{x}"),
        table("date,depth_cm,notes", '%m/%d/%Y 1:05 PM,{x},"two\nlines, 1"'),
        table("date,depth_cm,notes", "%FT00:00:00Z,{x},wet, 3 probes"),
        table('"TOA5","St",1,2\nTIMESTAMP,RECORD,Depth\nTS,RN,cm\n,,Avg', "%F 00:00:00,{i},{x}"),
        table("Date  Ice  Snow\n      (cm) (m)", "%F {x} 7"),
        table("% Date        Front position (cm)", "%F {x}"),
        table("date,Ice thickness under snow (cm),Slush (cm)", "%F,{x},3"),
        table("date,Organic layer (cm),Moss depth,Active layer (cm)", "%F,3,4,{x}"),
        "Date,depth_cm\n44185,5\n44199,12.5\n44221,30\n",
        "date;depth_cm\n20 déc. 2020;5\n3 janvier 2021;1,25E1\n25. Januar 2021;30\n",
    ],
)
def test_spellings(text):
    assert_series(parse(text))


@pytest.mark.parametrize(
    ("text", "message", "cure"),
    [
        (table("date,depth", "%F,{x}"), "`unit`", {"unit": "cm"}),
        (table("date,depth (0.1 mm)", "%F,{x}"), "`unit`", {"unit": "cm"}),
        (table("date,depth in pit", "%F,{x}"), "`unit`", {"unit": "cm"}),
        (table("date,Thaw depth M", "%F,{x}"), "`unit`", {"unit": "cm"}),
        (table("date,a_cm,b_cm", "%F,1,{x}"), "`front`", {"front": "B"}),
        (table("date,x_cm,x_cm", "%F,1,{x}"), "`front`", {"front": 3}),
        (table("date,snow depth [cm]", "%F,{x}"), "`front`", {"column": "Snow_Depth"}),
        (table("date,Mean,Max (cm)", "%F,{x},40"), "`front`", {"front": 2, "unit": "cm"}),
        (table("date,Distance (m),ALD", "%F,2,{x}"), "`front`", {"front": 3, "unit": "cm"}),
        (table("date,Water layer (cm),Ice (cm)", "%F,{x},1"), "`front`", {"front": 2}),
        (table("start,end,x_cm", "2020-01-01,%F,{x}"), "`time`", {"time": "end"}),
        (table("", "%Y %m %d {x}"), "`time`", {"time": "1,2,3", "unit": "cm"}),
        (table("Survey of the lake", "%F {x}"), "`unit`", {"unit": "cm"}),
        (table("", "%Y,%j,{x}"), "`time`", {"time": [1, 2], "unit": "cm"}),
        (PLAIN + "2021-02-01,open\n", "Line 5 has 'open'.*`missing`", {"missing": "Open"}),
        (PLAIN + "2021-02-01,-1\n", "Line 5 has '-1'.*`missing`", {"missing": -1}),
        (PLAIN.replace(",", "~"), "`separator`", {"separator": "~"}),
    ],
)
def test_each_question_has_a_flag_that_settles_it(text, message, cure):
    with pytest.raises(ValueError, match=message):
        parse(text)
    assert_series(parse(text, **cure))


@pytest.mark.parametrize(
    ("text", "keywords", "message"),
    [
        ("", {}, "empty"),
        ("date,depth\n", {}, "no rows"),
        (b"\x1f\x8b\x08", {}, "compressed"),
        (b"PK\x03\x04broken", {}, "damaged"),
        (PLAIN.replace("12.5", "12,5"), {}, "Line 3 has 3 cells"),
        (PLAIN.replace("12.5", '"12.5'), {}, "Line 3 opens a quote"),
        (PLAIN.replace("2021-01-03", "2021-02-30"), {}, "Line 3 has '2021-02-30'"),
        (PLAIN.replace("2020-12-20", "2020-12-2O"), {}, "Line 2 has '2020-12-2O'"),
        (PLAIN.replace("2020-12-20", "start"), {}, "Line 2 has 'start'"),
        (PLAIN.replace("12.5", "125 mm"), {}, "one unit"),
        (PLAIN.replace("12.5", "\x1b[2J"), {}, r"'\\x1b\[2J'"),
        ("t_s a b_mm\n0 1 2\n1 3\n2 1 4\n", {"front": 3}, "Line 3 has 2 cells"),
        ("date,x_m\n13/01/2020,1\n01/14/2020,2\n", {}, "`date_order`"),
        ("time,x_m\n0,1\n1,2\n", {}, "`time_unit`"),
        ("doy,x_m\n300,1\n340,2\n20,3\n60,4\n", {}, "New Year"),
        ("time,x_m\n22:00:00,1\n23:00:00,2\n01:00:00,3\n", {}, "midnight"),
        ("year,doy,x_m\n2021,300,1\n2021,366,2\n", {}, "Line 3"),
        ("date,x_m\n2020-01-01 10:00Z,1\n2020-01-02 10:00,2\n", {}, "`timezone`"),
        ("t_h,x_m\n1,1\n1,2\n", {}, "at least two"),
        ("year,date,x_m\n2020,3-Jun,1\n2021,9-Jun,2\n", {}, "Line 2 has '3-Jun'"),
        ("site,2020-06-01,2020-06-20\nA,1,2\nB,2,3\n", {}, "Transpose"),
        ("t_h;x_m\n0,5;1.125\n1,5;1.250\n", {}, "`decimal`"),
        ("t a b c\n(s) (m) (cm)\n0 1 2 3\n1 2 3 4\n", {"front": 3}, "3 cells for 4 columns"),
        ("Year,Week,x_m\n2023,22,5\n2023,24,17\n", {"time": "Year,Week"}, "counts in week"),
        ("date,t_min,x_m\n2023-01-01,2,5\n2023-01-01,4,7\n", {"time": "1,2"}, "counts in min"),
        ("Time (mm:ss),x_m\n00:30:00,1\n03:30:00,2\n", {}, "`time_unit` to h.*to min"),
        ("FDD (°C days),Ice (cm)\n10,8\n50,19\n", {}, "degree-days"),
        ("Thawing degree-days,x_m\n10,8\n50,19\n", {"time": 1}, "degree-days"),
        ("Date,x_m\n15.06,1\n20.06,2\n", {}, "with their year"),
        ("Hour,x_m\n2200,1\n2300,2\n0100,3\n", {}, "midnight"),
        ("t_s,s x 1000 (m)\n0,1\n1,2\n", {}, "`unit`"),
        ("# t[min] s[mm]\n0 1\n1 2\n# t[min] s[cm]\n2 3\n", {}, "Line 4 changes column"),
        ("t[min] s[mm]\n0 1\n1 2\nt[h] s[mm]\n2 3\n", {}, "Line 4 changes column"),
        ("t_s,Heater power W\n0,1\n1,2\n", {"quantity": "flux", "column": 2}, "`unit`"),
        (PLAIN, {"where": "year=2021"}, "`start` and `until`"),
        (PLAIN, {"unit": "mm"}, "in cm, but `unit` says mm"),
        (PLAIN, {"unit": "furlong"}, "Unknown `unit`"),
        (PLAIN, {"front": "height"}, "no column 'height'.*2 'depth"),
        (PLAIN, {"front": 1, "time": 1}, "both name"),
        (PLAIN, {"start": "2022"}, "from 2020-12-20 to 2021-01-25"),
        (PLAIN, {"until": "01/02/2021"}, "YYYY-MM-DD"),
        (PLAIN, {"until": "soon"}, "not a date"),
        (PLAIN, {"where": "site"}, "COLUMN=VALUE"),
        (PLAIN, {"timezone": "Mars/Olympus"}, "Unknown `timezone`"),
        (PLAIN, {"encoding": "nope"}, "Unknown `encoding`"),
        (PLAIN, {"physical": False}, "`material`"),
        ("t,s [mm]\n0,1\n1,2\n", {"physical": False}, "`material`"),
    ],
)
def test_refusals(text, keywords, message):
    with pytest.raises(ValueError, match=message):
        parse(text, **keywords)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        *[
            ("Épaisseur à Åsvær", e)
            for e in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
        ],
        ("Толщина льда на озере", "cp1251"),
    ],
)
def test_encodings(name, encoding):
    assert_series(parse(PLAIN.replace("depth", name).encode(encoding), front=name))


def test_sources(tmp_path, monkeypatch):
    path = tmp_path / "ice.csv"
    with pytest.raises(ValueError, match="Check the path"):
        read(path)
    path.write_text(PLAIN)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(PLAIN.encode())))
    for source in (path, str(path), "-", io.StringIO(PLAIN)):
        assert_series(read(source))


def test_day_or_month_first():
    text = "date,x_m\n01/02/2020,1\n01/03/2020,2\n"
    with pytest.raises(ValueError, match=r"line 2.*`date_order` to dmy.*mdy"):
        parse(text)
    assert parse(text, date_order="dmy").times[1] == 29 * DAY
    assert parse(text, date_order="mdy").times[1] == DAY
    assert parse(text.replace("date", "date (dd/mm/yyyy)")).times[1] == 29 * DAY


@pytest.mark.parametrize(
    ("rows", "decimal", "last"),
    [
        ("0\t1,100\n1\t1,250", "comma", 1.25),
        ("0\t1,100\n1\t1,250", "point", 1250),
        ("0\t980\n1\t1.250", "comma", 1250),
    ],
)
def test_thousands_or_decimals(rows, decimal, last):
    with pytest.raises(ValueError, match="`decimal`"):
        parse("t\ts\n" + rows, physical=False)
    assert parse("t\ts\n" + rows, physical=False, decimal=decimal).front[-1] == last


@pytest.mark.parametrize("cell", ["1,250.5", "1.250,5", "1 250,5", "1'250.5", "1.2505D+03"])
def test_grouped_digits(cell):
    assert parse(f"t;s\n0;1\n1;{cell}\n", physical=False).front[-1] == 1250.5


@pytest.mark.parametrize("mark", ".,")
def test_three_decimals_between_semicolons(mark):
    assert parse(f"t_h;x_m\n0;1{mark}125\n1;1{mark}250\n").front.tolist() == [1.125, 1.25]


def test_time_zones():
    zoned = parse("time,x_m\n2021-03-28T00:00+01:00,1\n2021-03-29T00:00+02:00,2\n")
    text = "time,x_m\n2021-03-28 00:00,1\n2021-03-29 00:00,2\n"
    local = parse(text, timezone="Europe/Oslo", start="2021-03-28")
    assert zoned.times[1] == local.times[1] == local.seconds("2021-03-29") == 23 * 3600
    assert zoned.origin == local.origin
    with pytest.raises(ValueError, match="skip or repeat"):
        parse(text.replace("28 00", "28 02"), timezone="Europe/Oslo")


def test_a_zone_in_the_header_or_a_column():
    utc = parse("Time (UTC),x_m\n2021-06-01 01:00,1\n2021-06-02 01:00,2\n", timezone="Europe/Oslo")
    assert utc.origin == pd.Timestamp("2021-06-01T01:00Z")
    text = "time,TZ,x_m\n2021-10-31 02:30,CEST,1\n2021-10-31 02:30,CET,2\n"
    assert parse(text).times[1] == 3600
    with pytest.raises(ValueError, match="time zones"):
        parse(text.replace("CEST", "CDT").replace("CET", "CST"))


@pytest.mark.parametrize(
    ("text", "time", "hours"),
    [
        ("Date,Time,x_m\n45250,0.25,1\n45250,0.375,2\n45251,0.5,3\n", "1,2", [3, 30]),
        ("Date,Hour,x_m\n45250,0.25,1\n45250,0.5,2\n45251,0.25,3\n", "1,2", [0.25, 24]),
        ("Hour,x_m\n0900,1\n0945,2\n1100,3\n", None, [0.75, 2]),
        ("Time,x_m\n930,1\n1000,2\n1030,3\n", None, [0.5, 1]),
        ("Hour,x_m\n100,1\n200,2\n330,3\n", None, [100, 230]),
        ("Day,Hour,x_m\n0,12,1\n1,0,2\n2,6,3\n", "Day,Hour", [12, 42]),
        ("DOY,hhmm,x_m\n150,2330,1\n151,30,2\n151,130,3\n", "1,2", [1, 2]),
        ("min,sec,x_m\n0,0,1\n7,30,2\n90,0,3\n", "min,sec", [0.125, 1.5]),
    ],
)
def test_times_of_day_as_numbers(text, time, hours):
    np.testing.assert_allclose(parse(text, time=time).times[1:] / 3600, hours)


def test_unit_given_twice_or_in_title_case():
    record = parse("Time S,x [cm]\ns,cm\n0,1\n5,2\n", front="x [cm]")
    assert (record.times[1], record.front[1]) == (5, 0.02)
    assert parse("Time H,x_m\n0,1\n5,2\n").times[1] == 18_000


def test_clock_times():
    text = "time,x_mm\n0:00,1\n1:30,2\n"
    with pytest.raises(ValueError, match="`time_unit` to h"):
        parse(text)
    assert parse(text, time_unit="h").times[1] == 5400
    assert parse(text, time_unit="min").times[1] == 90
    assert parse("time,x_mm\n0:00:00,1\n30:00:01,2\n").times[1] == 108_001


@pytest.mark.parametrize(
    ("header", "quantity", "expected"),
    [
        ("q [kW m⁻²]", "flux", [-4000, 50_000]),
        ("flux_W_cm2", "flux", [-4e4, 5e5]),
        ("flux", "flux", [-4, 50]),
        ("T (°F)", "temperature", [-20, 10]),
        ("wall_temp_C", "temperature", [-4, 50]),
    ],
)
def test_other_quantities(header, quantity, expected):
    record = parse(f"t [h],{header},x_m\n0,-4,1\n1,50,2\n", quantity=quantity)
    np.testing.assert_allclose(record.values, expected)


def test_record_returns_to_the_files_own_times():
    record = parse("time (min),x_mm\n0.3,2\n0.1,1\n0.3,4\n0.7,<1\n")
    assert record.labels().tolist() == [0.1, 0.3, 0.3]
    assert record.seconds(1.1) == pytest.approx(60) == record.seconds("66 s")
    assert (record.unit, record.factor, record.time_unit, record.time_factor) == (
        "mm",
        1e-3,
        "min",
        60,
    )
    assert record.dropped == {"censored value": 1}
    assert "sorted" in record.notes[0] and "biases" in record.notes[1]
    assert repr(record).startswith("Record(3 samples of 'x_mm', 0.1 to 0.3 min, 0.001 to 0.004 m")
    dated = parse(PLAIN)
    assert list(dated.labels()) == DAYS and dated.labels(DAY) == pd.Timestamp("2020-12-21")
    assert dated.seconds(dt.date(2021, 1, 3)) == TIMES[1]


def test_own_output_reads_back():
    columns = {"time": DAYS, "flux": [3, 2, 1], "lower": [0] * 3, "upper": [4] * 3, "front": FRONT}
    columns |= {"wall_temperature": [-3, -2, -1], "resolved": [True, True, False]}
    assert_series(parse(csv_text(columns)))
    assert parse(csv_text(columns), quantity="flux").values.tolist() == [3, 2, 1]
    numeric = csv_text(columns | {"time": [0, 0.5, 1]})
    assert parse(numeric, physical=False).front.tolist() == FRONT
    assert parse(numeric, quantity="temperature", time_unit="h").values.tolist() == [-3, -2, -1]


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def test_workbooks():
    rows = [["Survey"], [], ["Date", "Depth"], [None, "m"], *zip(DAYS, FRONT, strict=True)]
    assert_series(parse(workbook(about=[["Read me"]], ice=rows)))
    both = workbook(north=[[0, 1], [1, 2]], south=rows)
    with pytest.raises(ValueError, match=r"'north', 'south'.*`sheet`"):
        parse(both)
    assert_series(parse(both, sheet="South"))
    assert_series(parse(both, sheet=3))
    with pytest.raises(ValueError, match="no `sheet`"):
        parse(both, sheet="east")


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_ROWS", "MAX_CELLS"])
def test_limits(monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(ValueError, match=r"more than 2 .*limit"):
        parse(PLAIN)


def test_limit_on_the_decompressed_size(monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 10_000)
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", " " * 20_000)
    with pytest.raises(ValueError, match="decompressed"):
        parse(buffer.getvalue())
