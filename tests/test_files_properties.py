"""Whatever the form of a file: the right series or a message."""

import csv
import datetime as dt
import io

import numpy as np
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from jstefan._files import read

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=200)
CERTAIN = ["%Y-%m-%d", "%Y/%m/%d", "%d-%b-%Y", "%b %d, %Y", "%Y%m%d", "%Y-%m-%dT%H:%M:%SZ"]
DOUBTFUL = ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%m/%d/%Y %I:%M %p"]


@seeded
@given(
    first=st.dates(dt.date(1980, 1, 1), dt.date(2040, 1, 1)),
    steps=st.lists(st.tuples(st.integers(1, 40), st.integers(0, 9000)), min_size=2, max_size=9),
    spelling=st.sampled_from(CERTAIN + DOUBTFUL),
    separator=st.sampled_from(",;\t| "),
    mark=st.sampled_from(".,"),
    sign=st.sampled_from(["", "-"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    above=st.sampled_from(["", "Relevé 2020\n", "# a, b; c\n\n"]),
    header=st.sampled_from([[["Date", "ice_cm"]], [["DATE", "Depth"], ["-", "cm"]], []]),
    gap=st.sampled_from(["NA", "#N/A", "-999", ">120"]),
    shuffle=st.randoms(use_true_random=False),
)
def test_every_form_gives_the_same_series(
    first, steps, spelling, separator, mark, sign, end, encoding, above, header, gap, shuffle
):
    days, hundredths = np.cumsum(steps, axis=0).T
    # Far from the other values, 99.9 and its like are read as codes for a gap.
    assume(not any(str(value).startswith("99") for value in hundredths))
    stamps = [(first + dt.timedelta(int(day))).strftime(spelling) for day in days]
    rows = [
        [stamp, f"{sign}{value / 100:.2f}".replace(".", mark)]
        for stamp, value in zip(stamps, hundredths, strict=True)
    ]
    rows.append([stamps[0], gap])
    shuffle.shuffle(rows)
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator="\n").writerows(header + rows)
    data = (above + text.getvalue()).replace("\n", end).encode(encoding)
    try:
        record = read(io.BytesIO(data), unit=None if header else "cm")
    except ValueError as error:
        assert spelling in DOUBTFUL and "`date_order`" in str(error)
        return
    np.testing.assert_allclose(record.times, (days - days[0]) * 86_400)
    np.testing.assert_allclose(record.front, hundredths / 1e4)
    assert record.origin.date() == first + dt.timedelta(int(days[0]))
    assert sum(record.dropped.values()) == 1


SAMPLES = [
    "date,site,depth [cm]\n2020-06-01 10:00+01:00,A,5\n2020-06-15 10:00+01:00,A,12.5\n",
    "t_s x_mm\n0 1\n10 2.5\n20 3\n",
    "year;doy;x_m\n2020;300;0,5\n2021;10;1,5\n2021;40;2\n",
    "time\tx_m\n10:00:00\t1\n11:00:00\t2\n",
]
PIECES = [*'\n\t ,;:"#-/.09e[(\x1b\0é²٣', "", "NA", "1e999", "9" * 30, "Jan", "/*"]


@settings(seeded, max_examples=600)
@given(
    text=st.sampled_from(SAMPLES),
    edits=st.lists(
        st.tuples(st.integers(0, 90), st.integers(0, 4), st.sampled_from(PIECES)), max_size=4
    ),
)
def test_damage_gives_a_sound_record_or_a_message(text, edits):
    for at, length, piece in edits:
        at %= len(text)
        text = text[:at] + piece + text[at + length :]
    try:
        record = read(io.StringIO(text))
    except ValueError as error:
        # Our messages are sentences; those that leak from libraries are not.
        assert str(error).isprintable() and str(error).endswith(".")
        return
    assert record.times[0] == 0 and (np.diff(record.times) >= 0).all()
    assert np.isfinite(record.front).all() and repr(record).isprintable()
    assert record.rows_read == len(record.times) + sum(record.dropped.values())
