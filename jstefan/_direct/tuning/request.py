"""The request that both tuners take: the problems to solve, and the accuracy to reach."""

from typing import Any, NamedTuple

import numpy as np

from ..._messages import InputError
from ..._problem.problem import Setup


class TuningRequest(NamedTuple):
    setups: list[Setup]
    """Concrete problems of one form, which therefore share each compiled program."""
    tolerance: float
    """The bound on the true relative error of the front."""
    limit: float | None = None
    """The largest error estimate that is to be `ok`. With None, the tuner derives it from the
    tolerance."""

    def unreachable(self, reason: str) -> InputError:
        """The error to raise if the tolerance cannot be reached, for this `reason`."""
        return InputError(
            f"`tolerance` is {self.tolerance:g}, which cannot be reached on this problem: {reason}"
            " Give a looser tolerance."
        )


def depths(front: Any, ablated: Any) -> np.ndarray:
    """The rows that the tolerance applies to: `front`, and with ablation `front + ablated` too."""
    return np.array([front] if ablated is None else [front, front + ablated])
