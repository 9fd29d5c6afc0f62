"""Splitting a text file into rows and cells: comments, quotes and the column separator.

A `way` of splitting is a separator character, or a key of `_BLANK_SPLITS`.
"""

import csv
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from jstefan._files import limits
from jstefan._files.cells import VALUES, Row, count_values, kind_of, spread
from jstefan._files.output import quote
from jstefan._files.table import Table, build_table
from jstefan._messages import InputError

_NAMED = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "pipe": "|"}
_NAMED |= dict.fromkeys(("space", "whitespace"), " ")
_COMMENT = re.compile(r"\s*(#+|%+|//|!)")
_RULE = re.compile(r"[-=+|:,;\"\s\u200b]*")
_ESCAPED = "\uffff"  # Not a character, so no file holds it.
_QUOTED = r'"[^"]*"'
_WORD = r"\S+(?:\s[\[(][^\[\]()]{1,30}[\])](?!\S))?"
_BRACKET = r"[\[(][^\[\]()]{1,30}[\])](?!\S)"
_SPELLED = r"(?:\d\d?\.? [^\W\d]{3,9}\.?|[^\W\d]{3,9}\.? \d\d?,) (?:19|20)\d\d(?!\S)"
_CLOCK = r"\d+:\d\d\S*(?: [AaPp][Mm]\b)?(?: (?:UTC|GMT|[-+]\d\d:\d\d)(?!\S))?"
_DATE = rf"(?:{_SPELLED}|\d+[-/.]\w+[-/.]\d+)"
# Blanks also occur inside dates and names, so there are several ways to split at them.
_BLANK_SPLITS = {
    "blanks": re.compile(rf"{_QUOTED}|{_BRACKET}|{_SPELLED}|{_CLOCK}|{_WORD}"),
    "blanks, whole stamps": re.compile(
        rf"{_QUOTED}|{_BRACKET}|{_DATE} {_CLOCK}|{_SPELLED}|{_WORD}"
    ),
    "wide blanks": re.compile(r"\S+(?: \S+)*"),
}


def read_text(text: str, separator: str | None) -> Table:
    """The table in `text`."""
    limits.check(text.count("\n") - 1, limits.MAX_ROWS, "lines")
    if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text, re.IGNORECASE):
        separator, text = separator or declared[1], text[declared.end() :]
    lines, numbers, comments = _content(text)
    if not lines:
        raise InputError("The file is empty, or holds only comments. Check the path.")
    limits.check(max(map(len, lines)), 100 * limits.MAX_COLUMNS, "characters in a line")
    errors = []
    ways = _ways_to_split(lines, separator)
    for way in ways:
        try:
            return _table(lines, numbers, comments, way)
        except limits.TooLarge:
            raise
        except ValueError as error:
            errors.append(error)
    raise errors[0]


def _content(text: str) -> tuple[list[str], np.ndarray, list[tuple[int, str]]]:
    """The lines that are not blank or comments, their line numbers, and the numbered comments."""
    lines, numbers, comments = [], [], []
    in_block = False
    for number, line in enumerate(text.split("\n"), 1):
        if in_block or not line[:1].isalnum():
            if in_block or line.startswith("/*"):
                in_block = not line.rstrip(" \t,;").endswith("*/")
                continue
            if _RULE.fullmatch(line):
                continue
            mark = _COMMENT.match(line)
            # Spreadsheet errors such as #N/A start like a comment.
            if mark and not re.match(r"\s*#(N/?[AVD]\b|[A-Z/0]+[!?]|#*[,;\t])", line):
                comments.append((number, line[mark.end() :].lstrip(" ")))
                continue
        lines.append(line)
        numbers.append(number)
    return lines, np.array(numbers), comments


def _split_line(line: str, way: str) -> Row:
    if way in _BLANK_SPLITS:
        return tuple([cell.strip('"') for cell in _BLANK_SPLITS[way].findall(line)])
    return next(csv.reader([line[:100_000]], delimiter=way, skipinitialspace=True), ())


def _ways_to_split(lines: list[str], separator: str | None) -> list[str]:
    """The ways of splitting that are worth trying, with the likeliest first."""
    if separator is not None:
        separator = _NAMED.get(separator.lower(), separator)
        if len(separator) != 1 or separator in '"\r\n':
            raise InputError(
                f"Unknown `separator` {quote(separator)}. Give one character, tab or space."
            )
        return list(_BLANK_SPLITS) if separator == " " else [separator]
    sample = [str(line)[:2000] for line in spread(lines, 100)]

    def score(way: str) -> tuple[int, int]:
        """Count the rows with two values or more, and the cells that look like cut numbers."""
        # A quoted cell that is followed by blanks and another cell points to blanks alone.
        spaced = re.compile(rf'"[^"]*" +[^\s{re.escape(way)}]')
        rows = [_split_line(s, way) for s in sample if way == "blanks" or not spaced.match(s)]
        cells = [c.strip() for row in rows for c in row if kind_of(c) == "text"]
        broken = sum(bool(re.fullmatch(r"[-\d][-\d.,;:/T\s]*", cell)) for cell in cells)
        return sum(count_values(row) >= 2 for row in rows), broken

    scores = {way: score(way) for way in ("\t", ";", "|", ",", "blanks")}
    most = max(good for good, _ in scores.values())
    for way in "\t;|,":
        good, broken = scores[way]
        common = sum(way in line for line in sample) > len(sample) / 2
        if not good and common and re.search(rf"[^\W\d][{way}][^\W\d]", sample[0]):
            return [way]  # The header shows the separator, though the cells are unreadable.
        decimal = way == "," and (broken > scores["blanks"][1] or _comma_is_decimal(sample))
        if decimal and scores["blanks"][0] >= good:
            continue
        if good and (common or good > most / 2):
            # Runs of tabs may only be there to line the columns up.
            return [way, *_BLANK_SPLITS] if way == "\t" else [way]
    return list(_BLANK_SPLITS)


def _comma_is_decimal(sample: list[str]) -> bool:
    """Whether commas are decimal marks in lines such as `10:00 -1,50` and `20200131 10,5`.

    Splitting at the comma would take -1 for a time zone, and 10 for an hour.
    """
    if any(re.search(r"[^\W\d][\])]?, ?[^\W\d]", line) for line in sample):
        return False
    pattern = r"([^,]*:\d\d\w* +-(\d|[1-9]\d\d?)|\d{8} +\d\d),\d+\s*"
    return any(re.fullmatch(pattern, line) for line in sample)


def _table(
    lines: list[str], numbers: np.ndarray, comments: list[tuple[int, str]], way: str
) -> Table:
    blanks = way in _BLANK_SPLITS
    width = np.mean([len(_split_line(str(line), way)) for line in spread(lines, 100)])
    limits.check(int(width), limits.MAX_COLUMNS, "columns")
    limits.check(int(width * len(lines)), limits.MAX_CELLS, "cells")
    lines = [re.sub(r"(?<=\s)#\s.*", "", line) if " # " in line else line for line in lines]
    if blanks:
        rows = [_split_line(line, way) for line in lines]
    elif _escapes_separator(lines, way):
        hidden = [line.replace("\\" + way, _ESCAPED) for line in lines]
        rows, numbers = _split_quoted(hidden, numbers, way)
        rows = [tuple(cell.replace(_ESCAPED, way) for cell in row) for row in rows]
    else:
        rows, numbers = _split_quoted(lines, numbers, way)
    remarks = [(number, _split_line(text, way)) for number, text in comments[:2000]]
    if blanks:
        # A commented header may have blanks in its names, and wider gaps between them.
        wide = [(number, _split_line(text, "wide blanks")) for number, text in comments[:2000]]
        remarks = [
            other if len(own[1]) > len(rows[-1]) == len(other[1]) else own
            for own, other in zip(remarks, wide, strict=True)
        ]
    table = build_table(rows, numbers, remarks, blanks=blanks)
    table.separator = " " if blanks else way
    if inside := sum(number > table.lines[0] for number, _ in comments):
        table.notes.append(f"Skipped {inside} comment line(s) among the data.")
    _check_widths(table, blanks)
    return table


def _escapes_separator(lines: list[str], way: str) -> bool:
    """Whether a backslash escapes the separator, rather than just ending a Windows path."""
    mark = "\\" + way
    marked = [line for line in lines if mark in line][:200]
    if not marked:
        return False
    plain = Counter(len(_split_line(line, way)) for line in lines[:2000] if mark not in line)

    def fitting(joint: str) -> int:
        return sum(plain[len(_split_line(line.replace(mark, joint), way))] for line in marked)

    return fitting(_ESCAPED) > fitting(mark)


def _split_quoted(lines: list[str], numbers: np.ndarray, way: str) -> tuple[list[Row], np.ndarray]:
    reader = csv.reader(lines, delimiter=way, skipinitialspace=True)
    rows: list[Row] = []
    starts, start = [], 0
    try:
        for row in reader:
            if reader.line_num > start + 1:
                # A cell may hold line breaks, but a stray quote would swallow whole rows.
                swallowed = lines[start + 1 : reader.line_num]
                if any(count_values(line.split(way)) >= 2 for line in swallowed[:-1]) or (
                    '"' not in swallowed[-1]
                    or count_values(swallowed[-1].split('"')[0].split(way)) >= 2
                ):
                    raise csv.Error
                row = _rejoined(lines[start : reader.line_num], way)
            rows.append(tuple(row))
            starts.append(start)
            start = reader.line_num
    except csv.Error:
        raise InputError(
            f'Line {numbers[start]} opens a quote (") that is not closed. Close or remove it.'
        ) from None
    return rows, numbers[starts]


def _rejoined(lines: Sequence[str], way: str) -> list[str]:
    return next(csv.reader([" ".join(lines)], delimiter=way, skipinitialspace=True))


def _check_widths(table: Table, blanks: bool) -> None:
    """Refuse rows whose cells may have slipped into the wrong columns."""
    width = len(table.names)
    lengths = np.fromiter(map(len, table.rows), int, len(table.rows))
    widest = lengths.max()
    for i in np.flatnonzero(lengths != width if blanks else lengths > width).tolist():
        row = table.rows[i]
        if len(row) > width:
            extra = row[width:]
            # Free text in the last column may hold separators.
            remark = table.kinds[-1] in ("text", "") and kind_of(row[width - 1]) == "text"
            slipped = not remark and any(kind_of(cell) in VALUES for cell in extra)

        else:
            lacking = table.kinds[len(row) :]
            slipped = len(row) > 1 and any(kind in VALUES for kind in lacking)
            # A header wider than every row has blanks inside its names.
            slipped |= bool(len(row) > 1 and widest < width)
        if (
            slipped
            and count_values(row)
            and (kind_of(row[0]) != "text" or table.kinds[0] == "text")
        ):
            cure = (
                "Write NA for empty cells and no spaces in names"
                if blanks
                else "Put quotes around cells that hold the separator, such as a decimal comma"
            )
            raise InputError(
                f"Line {table.lines[i]} has {len(row)} cells ({quote(' | '.join(row))}), but the "
                f"table has {width} columns. {cure}, or name the right `separator`."
            )
