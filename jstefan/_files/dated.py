"""Reading a table's dates from one column or several, and settling their time zone."""

import re
from datetime import UTC, timedelta, timezone, tzinfo

import numpy as np
import pandas as pd

from jstefan._files import units, vocabulary
from jstefan._files.dates import DAY, ZONES, Dates, parse_dates, stamp_kind
from jstefan._files.moments import timestamps
from jstefan._files.numbers import Numbers, is_absent, parse_numbers
from jstefan._files.options import Options
from jstefan._files.output import listing, quote
from jstefan._files.table import Table
from jstefan._messages import InputError

PART_SECONDS = {"doy": DAY, "day": DAY, "hour": 3600.0, "minute": 60.0, "second": 1.0}
_SPOKEN = {"doy": "day of the year", "hour": "time of day"}
_SPREADSHEET_EPOCH = 25_569  # The serial number of 1970-01-01.


def is_gap(cell: str, options: Options) -> bool:
    return is_absent(cell) or cell in ("-999", "-9999") or cell.casefold() in options.missing_cells


def numbers_in(table: Table, column: int, options: Options) -> Numbers:
    return parse_numbers(
        table.column(column),
        decimal=options.decimal,
        elsewhere=table.decimal_marks,
        missing=options.missing_cells,
    )


def holds_dates(table: Table, column: int, options: Options) -> bool:
    """Whether the column has dates, including numbers such as 20200131 or Excel's 43861."""
    name, kind = table.names[column], table.kinds[column]
    if kind != "number":
        return kind != "clock"
    if units.in_header(name, "time"):
        return False
    cells = [cell for cell in table.column(column)[:200] if not is_gap(cell, options)]
    compact = [cell for cell in cells if cell.isdigit() and stamp_kind(cell)]
    called_date = bool(vocabulary.DATE.intersection(vocabulary.words(name)))
    if len(compact) > len(cells) / 2:
        valid = ~np.isnan(parse_dates(np.array(compact, object), "ymd", []).wall)
        return bool(valid.all() or (called_date and valid.mean() > 0.5))
    serial = sum(bool(re.fullmatch(r"[2-6]\d{4}([.,]\d+)?", cell)) for cell in cells)
    called_date &= "timestamp" not in name.lower()
    return called_date and options.time_unit is None and serial > len(cells) / 2


def dates_in(table: Table, column: int, options: Options) -> Dates:
    cells = table.column(column)
    if table.kinds[column] == "number" and not any(map(stamp_kind, cells[:200])):
        table.notes.append("Times were read as a spreadsheet's serial dates.")
        days = numbers_in(table, column, options).values
        wall = np.round(
            (np.where((days > 0) & (days < 1e5), days, np.nan) - _SPREADSHEET_EPOCH) * DAY
        )
        return Dates(wall, np.full(len(cells), np.nan), "ymd")
    order = options.date_order
    stated = re.search(r"(?i)\b(d|m|y)\1+\W(d|m)\2+\W(d|y)\3+", table.names[column])
    if order is None and stated and "".join(stated.groups()).lower() in ("dmy", "mdy", "ymd"):
        order = "".join(stated.groups()).lower()
    return parse_dates(cells, order, table.notes, table.lines)


def _roles(table: Table, columns: list[int], options: Options) -> dict[str, int]:
    """The column of each part of a time (year, day, clock and so on), by its name or its order."""
    roles: dict[str, int] = {}
    unnamed = []
    for j in columns:
        role = "clock" if table.kinds[j] == "clock" else vocabulary.date_part(table.names[j])
        role = "date" if role is None and holds_dates(table, j, options) else role
        if role is None or role in roles:
            unnamed.append(j)
        else:
            roles[role] = j
    dated = len(columns) - len(roles.keys() & {"clock", "hour", "minute", "second"})
    if "day" in roles and "month" not in roles and dated == 2:
        roles["doy"] = roles.pop("day")
    if "date" in roles:
        needed = ["date"]
    elif "doy" in roles or dated == 2:
        needed = ["year", "doy"]
    else:
        letters = {"y": "year", "m": "month", "d": "day"}
        needed = [letters[letter] for letter in options.date_order or "ymd"]
    free = [role for role in (*needed, "hour", "minute", "second") if role not in roles]
    roles.update(zip(free, unnamed, strict=False))
    of_day = {"clock"} if "clock" in roles else {"hour", "minute", "second"}
    if len(roles) != len(columns) or roles.keys() - of_day != set(needed):
        raise InputError(
            f"The columns {table.describe(columns)} do not make a time. `time` takes "
            "year,day-of-year or year,month,day or a date, then a clock time or hour,minute,second."
        )
    for role, j in roles.items():
        if j in unnamed and (unit := units.in_header(table.names[j], "time")):
            if unit.factor != PART_SECONDS.get(role, unit.factor):
                raise InputError(
                    f"Column {quote(table.names[j])} counts in {unit.name}, but its place in "
                    f"`time` is that of the {_SPOKEN.get(role, role)}. Give it alone."
                )
        elif j in unnamed and table.heading:
            table.notes.append(f"Took {quote(table.names[j])} as the {_SPOKEN.get(role, role)}.")
    return roles


def dates_from_parts(table: Table, columns: list[int], options: Options) -> Dates:
    """The dates that several columns give together, such as year,doy or date,clock."""
    roles = _roles(table, columns, options)
    if "date" in roles:
        dates = dates_in(table, roles["date"], options)
    else:
        keys = ["year"] if "doy" in roles else ["year", "month", "day"]
        parts = [
            pd.Series(table.column(roles[key])).replace(r"[.,]0+$", "", regex=True) for key in keys
        ]
        if (
            not table.heading
            and not parts[0].str.fullmatch(r"\d{4}").any()
            and not options.date_order
        ):
            raise InputError(
                f"{table.cite(0, roles['year'])}, where a year is expected. Give `time` the year "
                "first, or state the order of the columns with `date_order`."
            )
        text = parts[0] + "-01-01" if "doy" in roles else parts[0] + "-" + parts[1] + "-" + parts[2]
        dates = parse_dates(text.to_numpy(object), "ymd", [])
        if "doy" in roles:
            day = numbers_in(table, roles["doy"], options).values
            end = 366 + timestamps(dates.wall).is_leap_year
            dates.wall += np.where((day >= 1) & (day < end), np.round((day - 1) * DAY, 3), np.nan)
    if "clock" in roles:
        cells = table.column(roles["clock"])
        stamps = parse_dates(np.array([f"1970-01-01 {cell}" for cell in cells], object), "ymd", [])
        return Dates(np.floor(dates.wall / DAY) * DAY + stamps.wall, stamps.offset, dates.order)
    if "hour" in roles:
        dates.wall = np.floor(dates.wall / DAY) * DAY
    dates.wall += seconds_of_day(table, roles, options)
    return dates


def seconds_of_day(table: Table, roles: dict[str, int], options: Options) -> np.ndarray:
    """The seconds that the columns of hour, minute and second add up to, where they exist."""
    total = np.zeros(len(table.rows))
    for role, most in ("hour", 24), ("minute", 60), ("second", 60):
        if role in roles:
            name, count = table.names[roles[role]], numbers_in(table, roles[role], options).values
            if role == "hour" and "minute" not in roles:
                says_hours = vocabulary.date_part(name) or units.in_header(name, "time")
                if (count >= 100).any():
                    count = hours_of_logger(count)
                elif not says_hours and not (count >= 1).any():
                    count = np.round(count * DAY) / 3600  # A spreadsheet's fraction of a day.
            total += np.where((count >= 0) & (count <= most), count * PART_SECONDS[role], np.nan)
    return total


def hours_of_logger(count: np.ndarray) -> np.ndarray:
    """Decimal hours from a logger's hhmm, in which 13:30 is 1330."""
    return np.where(count % 100 < 60, count // 100 + count % 100 / 60, np.nan)


def _stated_offsets(table: Table, columns: list[int], zone: tzinfo | None) -> np.ndarray:
    """Offsets from UTC that stand outside the dates: in a column of zones, or in the header."""
    for j, name in enumerate(table.names):
        if "".join(vocabulary.words(name)) in ("tz", "timezone"):
            names = pd.Series(table.column(j)).str.upper()
            if len(found := set(names) - {""}) > 1 and not found <= ZONES.keys():
                raise InputError(
                    f"Column {quote(name)} holds the time zones {listing(sorted(found))}. Write "
                    "offsets such as -06:00 after the times in its place."
                )
            if len(found) > 1 or zone:
                return 3600 * names.map(ZONES).to_numpy(float)
    said = {word for j in columns for word in re.findall(r"[A-Z]{3,4}(?![-+\w])", table.names[j])}
    stated = [ZONES[word] for word in said & ZONES.keys()]
    return np.full(len(table.rows), 3600.0 * stated[0] if zone and len(stated) == 1 else np.nan)


def in_utc(
    table: Table, columns: list[int], dates: Dates, zone: tzinfo | None
) -> tuple[np.ndarray, np.ndarray, tzinfo | None]:
    """The times in UTC, the local clock readings, and the zone in which to report them.

    Both arrays are in seconds since 1970. If no zone is stated or given, they are the same.
    """
    known = ~np.isnan(dates.wall)
    stated = _stated_offsets(table, columns, zone)
    dates.offset = np.where(np.isnan(dates.offset), stated, dates.offset)
    zoned = known & ~np.isnan(dates.offset)
    local = known & ~zoned
    ticks = np.where(zoned, dates.wall - dates.offset, dates.wall)
    if zone is None:
        if not zoned.any():
            return ticks, dates.wall, None
        if local.any():
            raise InputError(
                f"{table.cite(int(np.argmax(local)), *columns)}, with no time zone, while other "
                "rows have one. Give the zone of such rows with `timezone`."
            )
        offsets = np.unique(dates.offset[zoned])
        single = len(offsets) == 1
        return ticks, dates.wall, timezone(timedelta(seconds=offsets[0])) if single else UTC
    readings = timestamps(dates.wall[local])
    try:
        instants = readings.tz_localize(zone, ambiguous="infer", nonexistent="NaT")
    except Exception:  # The type depends on the version of pandas.
        instants = readings.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    if instants.hasnans:
        row = int(np.flatnonzero(local)[np.argmax(instants.isna())])
        raise InputError(
            f"{table.cite(row, *columns)}, an hour that the clocks of {zone} skip or repeat. "
            "If the logger ignored summer time, set `timezone` to an offset such as +01:00."
        )
    ticks[local] = _seconds(instants.tz_convert(None))
    return ticks, _seconds(timestamps(ticks, zone).tz_localize(None)), zone


def _seconds(index: pd.DatetimeIndex) -> np.ndarray:
    return (index.to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "s")
