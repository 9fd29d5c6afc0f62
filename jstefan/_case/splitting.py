"""Splits a case into the runs of a joint fit, as its `by` says: seasons, years or sites."""

import functools
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._files import Record
from .._files.output import listing
from .._files.seasons import season_starts
from .._fitting.observations import Front
from .._fitting.unknowns import Unknown, UnknownSeries
from .._messages import InputError
from .._problem.pending import library_of
from .._problem.weather import Weather
from .levels import Frame
from .measuring import measurement_of
from .statement import Statement
from .tree import open_ends
from .wording import moment

if TYPE_CHECKING:
    from .case import Case

STATE = "initial.", "far.temperature"
"""Paths with these prefixes are a run's initial state, which runs do not share by default."""
SHORTEST = 2
"""A season needs at least this many times at which there is a layer."""


def statements_of(case: "Case") -> tuple[dict[str, Statement], list[str]]:
    """A statement for each run of a fit, by its label, and notes on what was left out."""
    if case.by is None:
        return {"": Statement(case, "fit")}, []
    if case.by not in ("season", "year"):
        return _sites(case), []
    record = _first_record(case)
    windows, notes = _seasons(record, case) if case.by == "season" else (_years(record), [])
    found = {}
    for label, (start, end) in windows.items():
        try:
            found[label] = Statement(case, "fit", window=(record, start, end))
        except InputError as error:
            raise InputError(f"In {label}: {error}", error.path) from None
    # A run with only held-out values cannot be predicted, since its start is not fitted.
    if later := [label for label, each in found.items() if not each.fitted]:
        notes.append(f"Left out {listing(later)}, with nothing to fit.")
    found = {label: each for label, each in found.items() if each.fitted}
    if not found:
        raise InputError(f"No {case.by} has {SHORTEST} times to fit. Leave out `by`.")
    return found, notes


def is_state(path: str, unknown: Unknown) -> bool:
    """Whether the unknown belongs to one run: its initial state, or a function of its time."""
    return path.startswith(STATE) or isinstance(unknown, UnknownSeries)


def require_paths(paths: Any, statements: Any, setting: str) -> None:
    """Refuse any of `paths` that is not an unknown of some statement."""
    known = list(dict.fromkeys(path for each in statements for path in each.unknowns))
    if strange := [path for path in paths if path not in known]:
        raise InputError(
            f"`{setting}` names {strange[0]!r}, which is not unknown. Choose from "
            f"{', '.join(known)}."
        )


def _first_record(case: "Case") -> Record:
    """The record to split: the measured front, or with no front and by year, any observation."""
    given = sorted(case.observations.items(), key=lambda pair: not isinstance(pair[1], Front))
    if not given or (case.by == "season" and not isinstance(given[0][1], Front)):
        raise InputError(
            "Seasons are found from the front, and none is measured. Give `by` as year."
        )
    name, first = given[0]
    frame = Frame(case.wall_offset, np.inf, 0.0)
    return measurement_of(first, f"observations.{name}", frame, lambda a: a, []).records[0]


def _seasons(record: Record, case: "Case") -> tuple[dict[str, tuple[float, float]], list[str]]:
    """The first and last time of each season, by its label, and notes on what was left out.

    A season starts at its first measured layer. It ends when the smoothed thickness is last within
    5 % of its peak, unless the case has `keep_all` or its model can follow a melt.
    """
    present = record.values > 0
    times, values = record.times[present], record.values[present]
    starts = season_starts(times, values, physical=case.material is not None)
    windows: dict[str, tuple[float, float]] = {}
    short, cut = [], 0
    for rows in np.split(np.arange(times.size), np.searchsorted(times, starts)):
        first, last = times[rows[[0, -1]]]
        label = _label(record, first, last)
        label += f" ({len(windows) + 1})" * (label in windows)
        if np.unique(times[rows]).size < SHORTEST:
            short.append(label)
            continue
        if (
            not (case.keep_all or case.ablation or isinstance(case.wall, Weather))
            and case.far is None
        ):
            # The model loses nothing at the wall, so it cannot follow the melt of spring.
            level = pd.Series(values[rows]).groupby(times[rows]).median()
            peak = level.rolling(max(1, level.size // 20), center=True, min_periods=1).median()
            end = peak.index[np.flatnonzero(peak.to_numpy() >= 0.95 * peak.max())[-1]]
            cut, last = cut + int(np.sum(times[rows] > end)), end
        if last > first:
            windows[label] = first, last
        else:
            short.append(label)
    notes = [f"Left out {listing(short)}, with too little growth to fit."] * bool(short)
    if cut:
        notes.append(
            f"Each season ends where its layer starts to thin, which leaves out {cut} value(s). "
            "`keep_all` keeps them."
        )
    return windows, notes


def _label(record: Record, first: float, last: float) -> str:
    """The name of a season: "2030" for a summer, or "2030-31" for a winter."""
    if not record.dated:
        return f"from {moment(first, record)}"
    start, end = record.labels(first), record.labels(last)
    if start.year == end.year and (start.month > 6 or end.month > 6) and end.month < 11:
        return str(start.year)
    year = start.year - (start.month <= 6 and start.year == end.year)
    return f"{year}-{(year + 1) % 100:02d}"


def _years(record: Record) -> dict[str, tuple[float, float]]:
    if not record.dated:
        raise InputError("`by` is year, but the case has no dates. Give dated series.")
    spans = pd.Series(record.times).groupby(record.labels().year.to_numpy()).agg(["min", "max"])
    return {str(year): (a, b) for year, a, b in spans.itertuples() if b > a}


def _sites(case: "Case") -> dict[str, Statement]:
    """A statement for each entry along the dimension `by` of the case's arrays."""
    fields = [
        v for each in {**case.observations, **case.checks}.values() for v in vars(each).values()
    ]
    arrays = [*(end for _, end in open_ends(case.parts)), *fields]
    arrays = [each for each in arrays if library_of(each) == "xarray" and case.by in each.dims]
    if not arrays:
        raise InputError(
            f"`by` is {case.by!r}, which no array of the case has as a dimension. Give season, "
            "year or a dimension, or join separate cases with `Case.join`."
        )

    def select(label: Any, value: Any) -> Any:
        if library_of(value) != "xarray" or case.by not in value.dims:
            return value
        if case.by in value.indexes and label not in value.indexes[case.by]:
            raise InputError(
                f"{value.name!r} has no {case.by} {label!r}. Give all arrays the same."
            )
        return value.sel({case.by: label}, drop=True)

    found = {}
    for label in arrays[0][case.by].values.tolist():
        try:
            found[str(label)] = Statement(case, "fit", functools.partial(select, label))
        except InputError as error:
            raise InputError(f"In {label}: {error}", error.path) from None
    return found
