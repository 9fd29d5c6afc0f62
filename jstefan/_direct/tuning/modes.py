"""Predicting how many modes of `Spectral` a tolerance needs, and correcting that after a trial.

On the planar path, the prediction comes from the Legendre coefficients cₖ of the reference's
profiles. With m modes the scheme would estimate its error as (|cₘ| + |cₘ₋₁|)/m², and its true error
would be about `TRUE_SHARE` of that. On the general path, the prediction comes from the tolerance
alone.
"""

import math

import numpy as np

from ..spectral.general.mesh import degree_of
from .survey import BETWEEN, Reference

FEWEST = 3
TRUE_SHARE = 0.1
"""The front error that too few modes cause, as a share of the scheme's estimate of it."""
RESOLVED = 3e-3
"""The most that a profile's last two Legendre coefficients may be, as a share of its size. The
scheme itself is not `ok` above about three times that."""


class ModeForecast:
    """Proposes numbers of modes. An excess is an error divided by the error that is allowed.

    On the planar path, `excess[m]` is the predicted excess with m modes. On the general path,
    `excess` is None.
    """

    def __init__(self, reference: Reference, tolerance: float, estimate: float) -> None:
        """`tolerance` bounds the true error, and `estimate` bounds the scheme's error estimate."""
        self.tolerance, self.excess = tolerance, None
        if not reference.scheme.general:
            each = [_excess(spectrum, tolerance, estimate) for spectrum in reference.spectra()]
            self.excess = np.max(each, axis=0)

    def first(self) -> int:
        """The number of modes to try first."""
        if self.excess is None:
            # The elements of the general path gain about a digit with each degree.
            return _general_modes(-math.log10(self.tolerance))
        return self._fewest(self.excess)

    def after(self, modes: int, excess: float) -> int:
        """The number of modes to try next, after a trial with `modes` has shown this `excess`.

        It is more than `modes` if the excess was above 1.
        """
        if not excess < 1e6:
            return 2 * modes
        if self.excess is None:
            digits = max(-math.log10(max(excess, 1e-9) * self.tolerance), 1)
            wanted = _general_modes(degree_of(modes) * -math.log10(self.tolerance / 2) / digits)
        else:
            known = self.excess[min(modes, self.excess.size - 1)]
            wanted = self._fewest(self.excess * 2 * excess / known) if excess > 1 else modes
        return min(max(wanted, modes + 1 + modes // 5), 2 * modes) if excess > 1 else wanted

    @staticmethod
    def _fewest(excess: np.ndarray) -> int:
        return max(int(np.sum(excess > 1)), FEWEST)


def _general_modes(degree: float) -> int:
    """The setting `modes` that gives the elements of the general path at least this degree."""
    return max(3 * (math.ceil(degree) - 1), 6)


def _excess(spectrum: np.ndarray, tolerance: float, estimate: float) -> np.ndarray:
    """The predicted excess for each number of modes, from the last two coefficients they keep.

    `spectrum` has the sizes of the Legendre coefficients, with a row for each time.
    """
    tails = spectrum + np.roll(spectrum, 1, axis=1)
    own, between = tails[: -BETWEEN.size].max(axis=0), tails[-BETWEEN.size :]
    squares = np.maximum(np.arange(own.size), 1) ** 2
    typical = np.maximum(own, np.sqrt(np.mean(between**2, axis=0)))
    excess = np.maximum(2 * own / estimate, TRUE_SHARE * typical / tolerance) / squares
    excess = np.maximum(excess, own / (RESOLVED * spectrum.sum(axis=1).max() + 1e-30))
    # A coefficient that happens to be small must not hide larger ones after it.
    return np.maximum.accumulate(excess[::-1])[::-1] + 1e-30
