"""Finding the header among the rows above the data: the row of names, and the rows of units.

`kinds` is the usual kind of cell in each column, as `cells.profile` gives it.
"""

import re
from collections.abc import Sequence

from jstefan._files import units, vocabulary
from jstefan._files.cells import VALUES, Row, clean, key_column, kind_of, tally
from jstefan._files.output import quote, safe_text
from jstefan._messages import InputError

_ANNOTATION = re.compile(
    r"[\[(].*[\])]|[ymdhs]{2,4}([-/.: T]+[ymdhsz]{2,4})+|yyyy(mmdd)?|utc|units?:?|ts|rn|avg|smp|%"
    r"|deg\w*|(string|float|double|int|integer|text|numeric)\d*|\d+[sdn]",
    re.IGNORECASE,
)


def _filled(row: Row) -> list[str]:
    return [clean(cell) for cell in row if kind_of(cell)]


def _unit_count(row: Row) -> int:
    return sum(units.is_unit(c) or bool(_ANNOTATION.fullmatch(c)) for c in _filled(row))


def only_units(row: Row) -> bool:
    """Whether most cells of `row` are units, or annotations such as a date format."""
    return _unit_count(row) > len(_filled(row)) / 2


def heading_of(rows: Sequence[Row], kinds: list[str]) -> list[Row]:
    """The row of names and the rows of units under it, out of all that is above the data."""

    def telling(row: Row) -> int:
        return sum(map(vocabulary.is_telling, row))

    def could_name(row: Row) -> bool:
        cells = _filled(row)
        # An index column may have no name, which leaves a single one.
        enough = len(cells) >= 2 or (len(row) == len(kinds) == 2 and not row[0].strip())
        return enough and tally(row, kinds)[1] > 0

    rows = [row for row in rows[-12:] if could_name(row) or _unit_count(row)]
    top = len(rows) - 1
    while top > 0 and (could_name(rows[top - 1]) or _unit_count(rows[top - 1])):
        row, above = rows[top], rows[top - 1]
        is_annotation = only_units(row) or (
            _unit_count(row) and len(above) >= len(row) and telling(above) >= max(1, telling(row))
        )
        if not is_annotation:
            break
        top -= 1
    return rows[max(top, 0) :]


def commented_heading(comments: list[Row], below: list[Row], sample: list[Row]) -> list[Row]:
    """A header behind comment marks, as NumPy and gnuplot write it."""
    width = len(sample[-1])
    fitting = [row for row in comments[-4:] if len(row) == width]
    for i in reversed(range(len(fitting))):
        if not only_units(fitting[i]) and any(
            vocabulary.names_time(cell) or vocabulary.date_part(cell) for cell in fitting[i]
        ):
            return [fitting[i], *filter(only_units, fitting[i + 1 :]), *below]
    return []


def aligned(row: Row, names: Row, kinds: list[str]) -> Row:
    """Line a row of units up with `names`. Splitting at blanks has lost its empty cells."""
    if len(row) == len(names) or not any(map(units.is_unit, row)):
        return row
    numeric = [j for j, kind in enumerate(kinds) if kind == "number"]
    if len(row) != len(numeric) or len(names) != len(kinds):
        raise InputError(
            f"The row of units {quote(' '.join(row))} has {len(row)} cells for {len(names)} "
            "columns. Write - under each column that has no unit."
        )
    return [row[numeric.index(j)] if j in numeric else "" for j in range(len(names))]


def names_of(heading: Sequence[Row]) -> list[str]:
    """The column names of a header, with the units of its lower rows added in brackets."""
    names = [" ".join(clean(cell)[:300].split()) for cell in heading[0]]
    for row in heading[1:2]:
        for j, cell in enumerate(row[: len(names)]):
            unit = clean(cell)[:60].strip("[]()")
            if kind_of(cell) and unit not in units.bracketed(names[j]):
                names[j] = f"{names[j]} [{unit}]".strip()
    for row in heading[2:]:
        for j, cell in enumerate(row[: len(names)]):
            if units.is_unit(cell) and cell != "Min":
                names[j] += f" [{clean(cell).strip('[]()')}]"
    return [safe_text(name) for name in names]


def above_descriptions(rows: Sequence[Row], kinds: list[str]) -> list[Row]:
    """The header, if rows of descriptions stand between the names and the data.

    It is the row of names, and a row of the units that the descriptions give. The list is empty in
    the usual case, where the names are next to the data.
    """
    key, valued = key_column(kinds), [j for j, kind in enumerate(kinds) if kind in VALUES]

    def is_names(row: Row) -> bool:
        cells = [clean(row[j]) for j in valued if j < len(row)]
        if len(set(cells)) < len(valued) or any(kind_of(cell) != "text" for cell in cells):
            return False
        timed = vocabulary.names_time(row[key]) or vocabulary.date_part(row[key])
        prose = any(len(units.without_brackets(cell).split()) > 3 for cell in cells)
        setting = any(re.search(r"\w ?[:=] ?\w", units.without_brackets(cell)) for cell in cells)
        return bool(timed) and not prose and not setting and not only_units(row)

    usual = heading_of(rows, kinds)
    if not usual or is_names(usual[0]):
        return []
    for top in reversed(range(max(len(rows) - 12, 0), len(rows) - 1)):
        if len(rows[top + 1]) < len(kinds):
            break
        # Above two columns, `Time zone,local` is a setting and not a row of names.
        if is_names(rows[top]) and (
            len(_filled(rows[top])) > 2
            or (vocabulary.is_telling(rows[top][valued[-1]]) and len(_filled(rows[top])) == 2)
        ):
            below = rows[top + 1 :]
            stated = [[_unit_in(row[j]) for row in below] for j in range(len(kinds))]
            return [rows[top], [next(filter(None, found), "") for found in stated]]
    return []


def _unit_in(cell: str) -> str:
    """The unit in `cm`, `unit: cm`, `Mean depth (cm)` or `Mean depth in cm`."""
    if labelled := re.fullmatch(r"(?i)units?\s*[:=]\s*(.+)", cell := clean(cell)):
        return labelled[1]
    texts = [cell, *units.bracketed(cell), *re.findall(r"\bin (\S+)$", cell)]
    return next((text for text in texts if units.is_unit(text) and text != "Min"), "")
