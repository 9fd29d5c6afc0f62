"""Finding numbers that are not measurements: loggers' gap codes, and impossible temperatures."""

import numpy as np

from jstefan._files.units import Unit

Reasons = dict[str, np.ndarray]
"""For each reason to leave values out, a mask of those values. The first that applies counts."""
MISSING, CENSORED, TOO_COLD = "missing value", "censored value", "below absolute zero"
ABSOLUTE_ZERO = -273.15
HUGE = 1e19
"""Larger numbers are the fill values of models."""
_CODES = [99.9, 99.99, 999, 999.9, 999.99, 6999, 7999, 8888, 9999, 9999.9, 9999.99, 32767, 32768]


def like_codes(values: np.ndarray) -> np.ndarray:
    """A mask of the numbers that loggers use for a gap, though each may also be a real value."""
    size = np.abs(values)
    codes = np.array([*_CODES, 99999, 999999], values.dtype)
    return np.isin(size, codes) | (values == -99) | (size > HUGE)


def fill_values(values: np.ndarray, *, signed: bool) -> np.ndarray:
    """A mask of the gap codes, such as 9999 or -99.9, that lie far from all real values.

    Unless the quantity is `signed`, any negative code in a positive series is a gap too.
    """
    suspect = like_codes(values)
    real = values[~suspect & ~np.isnan(values)]
    if not suspect.any() or real.size < 2:
        return np.abs(values) > HUGE
    wrong_side = (values < 0) & (not signed and np.median(real) > 0)
    return suspect & ((np.abs(values) > 3 * np.abs(real).max()) | wrong_side)


def too_cold(values: np.ndarray, unit: Unit) -> np.ndarray:
    """A mask of the temperatures in `unit` at or below absolute zero. Dead sensors write 0 K."""
    return values <= (ABSOLUTE_ZERO + 1e-4 - unit.offset) / unit.factor


def gaps_in(values: np.ndarray, quantity: str | None, unit: Unit | None) -> Reasons:
    """The gaps of one series in `unit`. With no unit, no temperature is ruled out as too cold."""
    signed = quantity != "front"
    codes = fill_values(values, signed=signed)
    if quantity != "temperature" or unit is None or not (cold := too_cold(values, unit)).any():
        return {MISSING: codes}
    # Look again without the cold values: beside -11111, a code such as 9999 does not stand out.
    return {
        MISSING: codes | fill_values(np.where(cold, np.nan, values), signed=signed),
        TOO_COLD: cold,
    }


def counted(reasons: Reasons) -> dict[str, int]:
    """How many values each reason takes out."""
    counts, taken = {}, np.asarray(False)
    for reason, mask in reasons.items():
        counts[reason], taken = int(np.sum(mask & ~taken)), taken | mask
    return {reason: count for reason, count in counts.items() if count}
