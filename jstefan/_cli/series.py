"""A record as a function of time on another's clock."""

import numpy as np

from .._files import Record
from .._files.channels import seconds_on
from .._problem.functions import Series


def series_on(clock: Record, record: Record) -> Series:
    """Over all of `clock`, and held level where the record does not reach."""
    times, which = np.unique(seconds_on(clock, record), return_inverse=True)
    values = np.bincount(which, record.values) / np.bincount(which)
    points = np.unique(np.concatenate([clock.times[[0, -1]], times.clip(0, clock.times[-1])]))
    return Series(points, np.interp(points, times, values))
