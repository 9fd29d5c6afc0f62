"""Recognising replicates: several columns that hold readings of the same front."""

import fnmatch
import re
from collections.abc import Sequence

import pandas as pd

from jstefan._files import units, vocabulary
from jstefan._files.numbers import parse_numbers
from jstefan._files.table import Table
from jstefan._messages import InputError

_SUMMARIES = frozenset(("mean", "average", "avg", "median", "min", "max"))


def among(table: Table, columns: Sequence[int]) -> list[int]:
    """The replicates among `columns`, or an empty list if the columns are not replicates.

    Replicates are adjacent, and their names differ in one word at most. Either the names say probe,
    hole or the like, or the values agree and the names are equal or count from 1 or A. Summaries
    such as a mean are left out.
    """
    said = {j: vocabulary.words(table.names[j]) for j in columns}
    family = [j for j in columns if not _SUMMARIES.intersection(said[j])]
    if len(family) < 2 or family != list(range(family[0], family[-1] + 1)):
        return []
    if any(j in table.levels for j in family) or len({len(said[j]) for j in family}) > 1:
        return []
    shared = {word for j in family for word in said[j]}
    differing = [row for row in zip(*(said[j] for j in family), strict=True) if len(set(row)) > 1]
    if any(map(vocabulary.names_series, shared)) or len(differing) > 1:
        return []
    if shared & vocabulary.REPLICATES:
        return family
    if differing:
        # Other numbers are years, depths or powers.
        counts = [
            w if w.isdecimal() else ord(w[0]) - 96 if len(w) == 1 else 0 for w in differing[0]
        ]
        alike = len(said[family[0]]) > 1 and sorted(map(int, counts)) == [
            *range(1, len(family) + 1)
        ]
    else:
        alike = len({table.names[j] for j in family}) == 1
    return family if alike and _agree(table, family) else []


def _agree(table: Table, columns: list[int]) -> bool:
    """Whether each column is within a fifth of the mean of all, in the median over the rows."""
    marks = table.decimal_marks
    values = pd.DataFrame(
        {j: parse_numbers(table.column(j), elsewhere=marks).values for j in columns}
    )
    shares = values.div(values.mean(axis=1), axis=0).median().dropna()
    return bool(shares.between(0.8, 1.2).all())


def spanned(table: Table, text: str) -> list[int]:
    """The columns of a range such as `2-5`, or of a pattern such as `probe*`."""
    if span := re.fullmatch(r"(\d{1,4})-(\d{1,4})", text.strip()):
        first, last = map(int, span.groups())
        return list(range(first - 1, last)) if 1 <= first <= last <= len(table.names) else []
    if "*" not in text:
        return []
    pattern = re.sub(r"([\[?])", r"[\1]", text.strip().casefold())
    return [
        j
        for j, name in enumerate(table.names)
        if fnmatch.fnmatchcase(name.casefold(), pattern)
        or fnmatch.fnmatchcase(units.without_brackets(name).strip().casefold(), pattern)
    ]


def check_units(table: Table, columns: Sequence[int], quantity: str, setting: str) -> None:
    if len({units.in_header(table.names[j], quantity) for j in columns}) > 1:
        raise InputError(
            f"The columns {table.describe(columns)} do not state the same unit. Write them in "
            f"one, or choose one with `{setting}`."
        )
