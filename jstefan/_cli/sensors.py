"""Parsing the text of --sensor or --check into columns and their depths."""

from .._case.levels import Frame, between, level_depths, living
from .._case.quantities import quantity_of, split_quantity
from .._files import Record, units
from .._files.output import quote
from .._files.record import TooFewSamples
from .._files.table import Level
from .._files.units import Unit
from .._messages import InputError
from .inputs import Files

_FORMS = "Write it as T1@5cm, or for a string with its first depth and spacing, as T1..T9@5cm+2cm."


def string_of(
    text: str, flag: str, files: Files, frame: Frame, bare: Unit, notes: list[str]
) -> tuple[str, list[float], list[Record]]:
    """The name of a sensor or a string of sensors, and the depth and the record of each.

    `text` has a form such as T1@5cm, T1..T9@5cm+2cm, T or T@0..40cm. `bare` is the unit of a depth
    that states none.
    """
    name, _, place = text.rpartition("@") if "@" in text else (text, "", "")
    file, levels = files.channels.levels(name)
    loaded: dict[str, Record | None] = {}

    def load(column: str) -> Record | None:
        # Only the first column of a string is checked for mixing several sites.
        changes = {"pool": True} if any(loaded.values()) else {}
        if column not in loaded:
            try:
                loaded[column] = files.column(column, "temperature", flag, file, **changes)
            except TooFewSamples:
                loaded[column] = None
        return loaded[column]

    def lengths(separator: str) -> tuple[float, float]:
        """The lengths on each side of `separator`, or one twice. One unit serves both."""
        parts = place.split(separator, 1)
        stated = [split_quantity(part, flag, "front", files.physical)[1] for part in parts]
        unit = stated[0] or stated[-1] or bare
        found = [quantity_of(part, flag, "front", files.physical, unit) for part in parts]
        return found[0], found[-1]

    if len(levels) > 1 or (levels and not place):
        first = next(iter(levels.values()))
        depths = level_depths(
            _places(levels, flag), first.coordinate, first.positive, load, frame, notes
        )
        low, high = lengths("..") if place else (0, frame.reach)
        chosen = between(depths, low, high, flag)
    elif ".." in name and "+" in place[1:]:
        start, _, last = name.partition("..")
        file, names = files.channels.span(start, last, flag)
        top, spacing = lengths("+")
        if spacing == 0:
            raise InputError(f"{flag} {quote(text)} has a spacing of 0. {_FORMS}")
        chosen = {column: top + spacing * i for i, column in enumerate(names)}
    elif place and ".." not in name:
        chosen = {name: quantity_of(place, flag, "front", files.physical, bare)}
    else:
        raise InputError(f"{flag} {quote(text)} does not say where its sensors are. {_FORMS}")
    return name, *living(chosen, load, flag, notes)


def _places(levels: dict[str, Level], flag: str) -> dict[str, float]:
    """The coordinate of each level, in m."""
    first = next(iter(levels.values()))
    unit = units.lookup(first.unit, "front")
    if unit is None or isinstance(first.value, str):
        raise InputError(
            f"The levels of {quote(first.variable)} are not lengths with a unit. Give {flag} the "
            f"first and last column by name or number. {_FORMS}"
        )
    return {name: float(level.value) * unit.factor for name, level in levels.items()}
