"""Finding columns: those that the user names, or else the likely time and measurement."""

import re
from collections.abc import Sequence

import pandas as pd

from jstefan._files import depths, replicates, units, vocabulary
from jstefan._files.cells import kind_of
from jstefan._files.dates import split_stamp
from jstefan._files.output import listing, quote
from jstefan._files.table import Table
from jstefan._files.vocabulary import date_part, names_series, stem, words
from jstefan._messages import InputError

Column = str | int


def matches(table: Table, wanted: Column) -> list[int]:
    """The columns that fit `wanted` best: by exact name, by number, then by ever looser names.

    If depths name the columns, a number given as text is a depth. It is taken as a column's number
    only if that column is not one of the depths, as the time is not.
    """
    text = str(wanted).strip()
    names = table.names
    exact = [j for j, name in enumerate(names) if name == text and isinstance(wanted, str)]
    if exact:
        return exact
    counts = re.fullmatch(r"[0-9]{1,6}", text) is not None
    place = [int(text) - 1] if counts and 1 <= int(text) <= len(names) else []
    if place and not isinstance(wanted, str):
        return place
    if deep := depths.at_depth(table, text):
        return deep
    if counts:
        return [j for j in place if j not in table.by_depth]
    if table.levels and (own := [j for j in table.levels if _bare(names[j]) == text]):
        return own

    if known := [j for j, others in table.aliases.items() if text in others]:
        return known

    def squeezed(name: str) -> str:
        return "".join(words(re.sub(r"[\[\](){}]", " ", name)))

    # A loose match drops signs and points, which would confuse the levels z=-0.1 and z=0.1.
    loose = [
        (j, each)
        for j, name in enumerate(names)
        for each in (
            [table.levels[j].variable] if j in table.levels else [name, *table.aliases.get(j, ())]
        )
    ]
    for key, target in (
        (_bare, text),
        (squeezed, squeezed(text)),
        (lambda name: "".join(words(name)), squeezed(text)),
        (stem, squeezed(text)),
    ):
        found = [j for j, each in loose if key(each) == target]
        if target and found:
            return list(dict.fromkeys(found))
    # "temperature" finds the depth columns, whatever a long table called its values.
    return list(table.by_depth) if text.casefold() == "temperature" else []


def _bare(name: str) -> str:
    return " ".join(units.without_brackets(name).split())


def name_of(table: Table, column: int) -> str:
    """A text that finds the column: its name, or its number if other columns share the name."""
    name = table.names[column]
    return name if table.names.count(name) == 1 else str(column + 1)


def is_name(table: Table, text: str) -> bool:
    """Whether `text` is a column's name, with or without its unit, or the depth of a level."""
    aliases = [each for others in table.aliases.values() for each in others if not each.isdigit()]
    names = {*table.names, *map(_bare, table.names), *aliases} - {""}
    return text.strip() in names or bool(depths.at_depth(table, text))


def find(table: Table, wanted: Column, setting: str) -> int:
    """The one column that `wanted` names. Errors name `setting` as what asked for it."""
    found = matches(table, wanted)
    if len(found) > 1 and set(found) <= set(table.by_depth):
        names = listing(table.names[j] for j in found)
        raise InputError(f"`{setting}` {quote(wanted)} fits several columns. Give one of {names}.")
    if not found and table.by_depth and depths.parse_depth(str(wanted)):
        raise InputError(
            f"There is no column at the depth {quote(wanted)} for `{setting}`. "
            f"Give one of these names: {listing(table.names)}."
        )
    if len(found) > 1:
        raise InputError(
            f"`{setting}` {quote(wanted)} fits several columns: {table.describe(found)}. "
            "Give the column's number."
        )
    if not found:
        by_time = setting == "where" and str(wanted).strip().lower() in ("year", "season")
        raise InputError(
            f"There is no column {quote(wanted)} for `{setting}`. "
            + "Select times with `start` and `until`. " * by_time
            + f"Give one of these by number or name: {table.describe()}."
        )
    return found[0]


def several(table: Table, wanted: Column | Sequence[Column]) -> list[Column]:
    """A comma-separated list of columns as a list, unless the comma is part of one name."""
    if isinstance(wanted, str):
        return [wanted] if wanted in table.names else [*wanted.split(",")]
    return list(wanted) if isinstance(wanted, Sequence) else [wanted]


def named_columns(table: Table, wanted: Column | Sequence[Column], setting: str) -> list[int]:
    """The measured column that the user names, or the columns of its replicates."""
    is_list = isinstance(wanted, str) and "," in wanted
    if isinstance(wanted, str | int) and (found := matches(table, wanted)):
        if isinstance(wanted, int) and found[0] in table.by_depth and found == [wanted - 1]:
            name = quote(table.names[found[0]])
            table.notes.append(f"Took {wanted} as the number of column {name}, not as a depth.")
        if len(found) > 1 and (family := replicates.among(table, found)):
            return family
        is_list &= not depths.at_depth(table, str(wanted))
        if not is_list or not all(matches(table, part) for part in several(table, wanted)):
            return [find(table, wanted, setting)]
    chosen = [
        j
        for part in several(table, wanted)
        for j in replicates.spanned(table, str(part)) or [find(table, part, setting)]
    ]
    return list(dict.fromkeys(chosen)) or [find(table, "", setting)]


def time_columns(
    table: Table, wanted: Column | Sequence[Column] | None, taken: Sequence[int]
) -> list[int]:
    """The column or columns that give the time: `wanted`, or a guess among those not `taken`."""
    if wanted is not None:
        whole = isinstance(wanted, str) and not re.fullmatch(r"[\d, ]+", wanted)
        if whole and len(found := matches(table, str(wanted))) == 1:
            return found
        return [find(table, column, "time") for column in several(table, wanted)]
    free = [j for j in range(len(table.names)) if j not in taken and j not in table.by_depth]
    dates, clocks, numbers = (
        [j for j in free if table.kinds[j] == kind] for kind in ("date", "clock", "number")
    )
    parts = {part: j for j in reversed(free) if (part := date_part(table.names[j]))}
    numbers = [j for j in numbers if not _other_unit(table.names[j], "time")]
    named = [j for j in numbers if vocabulary.names_time(table.names[j])]
    of_day = clocks or [parts[part] for part in ("hour", "minute", "second") if part in parts]
    if not clocks and "hour" not in parts:
        of_day = []
    if len(dates) == 1:
        cells = table.column(dates[0])
        if any(split_stamp(cell)[1].strip("0:") for cell in cells[:200]):
            return dates
        if len(clocks) > 1:
            raise _ambiguous_time(table, dates + clocks)
        if of_day:
            return dates + of_day
        # Rows of one day may be replicates, or told apart by another column.
        rivals = named + [j for j in numbers if _counts_time(table.names[j], under_a_day=True)]
        if any(_parts_days(table, dates[0], j) for j in rivals):
            raise _ambiguous_time(table, dates + sorted(set(rivals)))
        return dates
    if dates:
        raise _ambiguous_time(table, dates)
    for combination in (("year", "month", "day"), ("year", "doy"), ("year", "day")):
        if all(part in parts for part in combination):
            return [parts[part] for part in combination] + of_day
    stamped = [j for j in named if vocabulary.DATE.intersection(words(table.names[j]))]
    if len(stamped) == len(clocks) == 1:
        return stamped + clocks
    counted = [j for j in numbers if _counts_time(table.names[j])]
    likely = sorted({*named, *clocks, *counted})
    # A date that could not be read is better reported than passed over.
    if all(date_part(table.names[j]) == "year" for j in likely):
        likely = [j for j in free if stem(table.names[j]) in vocabulary.TIME] or likely
    if len(likely) > 1:
        likely = [j for j in likely if stem(table.names[j]) != "t" or table.names[j][0] == "t"]
        likely = [j for j in likely if date_part(table.names[j]) != "year"] or likely
    if len(likely) == 1 and "month" not in parts:
        return likely
    if not likely and table.kinds.count("number") == 2:
        plain = [j for j in numbers if not vocabulary.is_telling(table.names[j])]
        # Points taken off a graph have the time along x, though x is also a name for the front.
        across = [j for j in numbers if words(table.names[j])[:1] == ["x"]]
        upright = [name for name in table.names if words(name)[:1] == ["y"]]
        if across and (upright or across[0] < min(plain, default=0)):
            plain = across
        if plain and not vocabulary.COUNTERS.intersection(words(table.names[plain[0]])):
            table.notes.append(f"Took column {plain[0] + 1} as the time (`time` changes that).")
            return plain[:1]
    raise _ambiguous_time(table, likely if len(likely) > 1 else None)


def _parts_days(table: Table, date: int, rival: int) -> bool:
    """Whether the column `rival` differs between rows of the same day and site."""
    sites = [j for j, name in enumerate(table.names) if any(map(names_series, words(name)))]
    frame = pd.DataFrame({j: table.column(j) for j in {date, rival, *sites}})
    return len(frame.drop_duplicates()) > len(frame.drop(columns=rival).drop_duplicates())


def _counts_time(name: str, *, under_a_day: bool = False) -> bool:
    """Whether a column's name says that it counts time, optionally in a unit under a day."""
    unit = units.in_header(name, "time")
    said = set(words(name))
    if "min" in said and said & vocabulary.HAS_MINIMUM:
        return False
    if under_a_day:
        return unit is not None and unit.factor < 86_400
    return unit is not None or date_part(name) == "doy"


def _ambiguous_time(table: Table, columns: list[int] | None) -> InputError:
    return InputError(
        f"It is not clear which column is the time: {table.describe(columns)}. Choose with "
        "`time`, by name or number; join several with commas, as in year,month,day."
    )


def _other_unit(name: str, quantity: str) -> bool:
    """Whether the header states the unit of some other quantity."""
    stated = [other for other in units.UNITS if units.in_header(name, other)]
    return bool(stated) and quantity not in stated


def check_measured(
    table: Table, column: int, quantity: str, times: Sequence[int], setting: str
) -> None:
    """Refuse a measured column that is also the time, or whose unit is of another quantity."""
    name = table.names[column]
    if column in times:
        raise InputError(
            f"`time` and `{setting}` both name column {quote(name)}. Change one.", setting
        )
    if _other_unit(name, quantity) and any(map(units.is_unit, units.bracketed(name))):
        raise InputError(
            f"The unit of column {quote(name)} is not that of a {quantity}. "
            f"Choose another column with `{setting}`: {table.describe()}."
        )


def _is_another_layer(said: list[str]) -> bool:
    """True of `snow depth on ice` and `water depth`, but not `ice under snow` or `water layer`."""
    first = next((word for word in said if word in vocabulary.NOT_FRONT | {"ice"}), "ice")
    return first != "ice" and not (first == "water" and {"layer", "thickness"} & set(said))


def measured_columns(table: Table, quantity: str, times: Sequence[int], setting: str) -> list[int]:
    """Guess the one column that holds `quantity`, or the columns of a front's replicates.

    The columns `times` are passed over. If several columns or none could be meant, this is an
    error.
    """
    if quantity == "temperature" and table.by_depth:
        return [find(table, quantity, setting)]
    own = vocabulary.QUANTITY[quantity]
    foreign = vocabulary.ASIDE.union(
        *(known for other, known in vocabulary.QUANTITY.items() if other != quantity),
    )
    possible, likely, by_name = [], [], False
    numeric = [j for j, kind in enumerate(table.kinds) if kind == "number" and j not in times]
    for j, name in enumerate(table.names):
        said = set(words(name))
        named = bool(own & said) or stem(name) in vocabulary.SYMBOLS[quantity]
        has_unit = units.in_header(name, quantity) is not None
        if j in times or not (j in numeric or (own & said and table.kinds[j] != "text")):
            continue
        if (foreign & said and not (has_unit and quantity != "front")) or vocabulary.ASIDE & said:
            continue
        if quantity == "front" and _is_another_layer(words(name)):
            continue
        if _other_unit(name, quantity) and not (own & said and not units.bracketed(name)):
            continue
        if named or has_unit:
            likely.append(j)
            by_name |= named
        elif not (vocabulary.is_telling(name) or vocabulary.is_label(name)):
            possible.append(j)
    exact = [j for j in likely if stem(table.names[j]) == quantity]
    spelled = [j for j, name in enumerate(table.names) if own.intersection(words(name))]
    unread = [j for j in spelled if table.kinds[j] == "text" and j not in times]
    if likely and not by_name:
        likely += possible  # A unit alone is no reason to prefer a column to its neighbours.
    choice = exact or likely or unread or possible
    if quantity == "front" and (family := replicates.among(table, choice)):
        return family
    if len(choice) > 1:
        # A setting such as the first thickness, repeated in each row, measures nothing.
        choice = [j for j in choice if not _is_constant(table, j)] or choice
    if len(choice) == 1:
        if len(numeric) > 1 and not exact:
            name = quote(table.names[choice[0]])
            table.notes.append(f"Took {name} as the {quantity} (`{setting}` changes that).")
        return choice
    cause = "Several columns could be" if choice else "No column looks like"
    shown = sorted({*choice, *(j for j in numeric if units.in_header(table.names[j], quantity))})
    raise InputError(
        f"{cause} the {quantity}: {table.describe(shown if choice else None)}. "
        f"Choose one with `{setting}`, by name or number."
        + " Join replicates with commas."
        * (quantity == "front" and bool(choice))
    )


def _is_constant(table: Table, column: int) -> bool:
    cells = [cell for cell in table.column(column) if kind_of(cell)]
    return len(cells) > 3 and len(set(cells)) == 1
