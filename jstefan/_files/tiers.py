"""Headers in several tiers, where a merged cell stands over a group of columns."""

from collections.abc import Sequence

from jstefan._files import units, vocabulary
from jstefan._files.cells import VALUES, Row, clean, key_column, kind_of
from jstefan._files.headings import only_units


def numbers_columns(upper: Row, row: Row, kinds: list[str]) -> bool:
    """Whether `row` is not data, but numbers the columns under a merged cell: `,1,2,3`."""
    upper, row = _padded(upper, kinds), _padded(row, kinds)
    counts = [cell for cell in row if cell]
    spanned = any(cell and not above for above, cell in zip(upper, row, strict=True))
    spanned |= len(set(filter(None, upper))) < sum(map(bool, upper))
    counted = counts[:2] == ["1", "2"] and all(cell.isdigit() for cell in counts)
    return spanned and counted and not row[key_column(kinds)]


def joined(rows: Sequence[Row], kinds: list[str]) -> tuple[list[Row], dict[int, list[str]]]:
    """`rows` with the header's tiers joined into one row, and the parts of each joined name."""
    rows = list(rows)
    end = len(rows)
    while end and only_units(_without_key(rows[end - 1], kinds)):
        end -= 1
    parts: dict[int, list[str]] = {}
    while end >= 2:
        upper, lower = (_padded(row, kinds) for row in rows[end - 2 : end])
        if not _is_tier(upper, lower, kinds):
            break
        names, group = [], ""
        for j, (above, own) in enumerate(zip(upper, lower, strict=True)):
            # Text exports keep a merged cell's text in its first column alone.
            group = above or (group if own and kinds[j] == kinds[j - 1] else "")
            names.append(" ".join(dict.fromkeys(filter(None, (group, own)))))
            if group and own:
                parts[j] = [*parts.get(j, []), own, group]
            group = group if own not in ("", above) and j != key_column(kinds) else ""
        rows[end - 2 : end] = [names]
        end -= 1
    return rows, parts


def _padded(row: Row, kinds: list[str]) -> list[str]:
    return [clean(row[j]) if j < len(row) else "" for j in range(len(kinds))]


def _without_key(row: Row, kinds: list[str]) -> Row:
    return [cell for j, cell in enumerate(row) if j != key_column(kinds)]


def _is_tier(upper: list[str], lower: list[str], kinds: list[str]) -> bool:
    """Whether `upper` is a tier of the header over `lower`, rather than a title or a setting.

    A title or a setting has text above the name of the time column, and a tier does not.
    """
    key = key_column(kinds)
    measured = [j for j, kind in enumerate(kinds) if kind in VALUES and j != key]
    groups = {upper[j] for j in measured if kind_of(upper[j]) == "text"}
    own = [lower[j] for j in measured if lower[j]]
    if not groups or not own:
        return False
    if upper[key]:
        gives_units = all(upper[j] for j in measured) and len(groups) == len(measured)
        return lower[key] in ("", upper[key]) and not (gives_units and any(map(units.is_unit, own)))
    # A single cell may be a centred title. It is a tier only if the names below need it.
    unclear = len(set(own)) < len(own) or not any(map(vocabulary.is_telling, own))
    return len(groups) > 1 or unclear or any(units.in_header(text, "front") for text in groups)
