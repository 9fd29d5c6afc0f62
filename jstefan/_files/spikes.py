"""Removing spikes: readings of a faulty sensor that lie far from their neighbours."""

import dataclasses

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jstefan._files.record import Record

WINDOW, FEWEST = 9, 30
REASON = "spike"


def without_spikes(record: Record) -> Record:
    """The record without the values that lie far from the running median.

    A spike departs from the median by over ten times the 95th percentile of all departures, and by
    over a tenth of the median's range.
    """
    values = record.values
    if values.size < FEWEST:
        return record
    # Padding with the end values keeps them, since a fast start cannot be told from a spike.
    median = np.median(sliding_window_view(np.pad(values, WINDOW // 2, "edge"), WINDOW), axis=1)
    departure = np.abs(values - median)
    limit = max(10 * np.quantile(departure, 0.95), 0.1 * np.ptp(median))
    # A nearly constant column has a limit of 0, but a step in its last digit is no spike.
    kept = departure <= max(limit, 0.2 * np.median(np.abs(values)) * (limit == 0))
    if kept.all():
        return record
    return dataclasses.replace(
        record,
        times=record.times[kept],
        values=values[kept],
        noise=None if record.noise is None else record.noise[kept],
        dropped=record.dropped | {REASON: int(np.sum(~kept))},
    )
