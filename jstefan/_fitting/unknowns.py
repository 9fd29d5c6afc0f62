"""What is to be found. Each unknown is a function of coordinates whose prior is about N(0, 1)."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._algebra.cosines import cosine_count, cosine_sum
from .._compile.tracing import is_traced
from .._messages import InputError
from .._problem.arrays import Values, as_floats, require_count, require_finite, table
from .._problem.functions import Series
from .._problem.pending import Pending, is_dated
from .._problem.pytree import pytree, static
from .gaussian import Diagonal
from .mixture import Variations

WIDE, WIDE_LOG = 100.0, 2.5
"""With no `sd`, the prior's spread: in multiples of the guess, or of the logarithm if positive."""
SURPRISE = 8.0
"""A function may vary by so many times its `sd`, if the data insist."""

# How a function may vary: Matérn's smoothness, and the length as a part of the span.
KINDS = (
    *((0.5, length) for length in (0.05, 0.3)),
    *((1.5, length) for length in (0.05, 0.15, 0.5)),
    *((6.0, length) for length in (0.05, 0.1, 0.2, 0.4)),
)


class Interval(NamedTuple):
    """An estimate and its 95 % band."""

    value: Any
    lower: Any
    upper: Any


@pytree
class Unknown(Pending):
    """A number, or an array of them, with a first guess that is also the prior's centre.

    Args:
        guess: In the unit of the number. In a `Case` it may be left out, as may `sd` and
            `positive`: the case then takes what is usual for the field that the unknown stands in.
        sd: The prior's spread about the guess. Left out, it is wide: 100 times the guess (100 if
            that is 0), or for a positive number a factor of 12.
        positive: Fit the logarithm, so that the number and its band stay above 0.

    A new kind is a `pytree` subclass that overrides `transform`, or `variations` for a new prior.
    """

    guess: Values = None
    sd: Values | None = dataclasses.field(default=None, kw_only=True)
    positive: bool = dataclasses.field(default=False, kw_only=True, metadata={"static": True})

    def __post_init__(self) -> None:
        stated = [getattr(each, "attrs", {}).get("units") for each in (self.guess, self.sd)]
        if any(stated):
            # A case checks them against the field that the unknown stands in.
            self.__dict__["_units"] = stated
        if self.guess is None:
            return
        guess = self.__dict__["guess"] = _checked(self.guess, "The guess")
        if self.positive and not is_traced(guess) and np.any(guess <= 0):
            raise InputError(f"The guess of a positive unknown is {guess}. Give one above 0.")
        if self.sd is not None:
            sd = self.__dict__["sd"] = _checked(self.sd, "sd")
            if sd.shape not in ((), guess.shape) or (not is_traced(sd) and np.any(sd <= 0)):
                raise InputError(
                    f"sd is {sd}. Give a positive spread, or one for each entry of the guess. To "
                    "fix a value, write it into the model."
                )

    @property
    def size(self) -> int:
        """The number of its coordinates."""
        return int(np.size(self.guess))

    @property
    def unit(self) -> Array:
        """The prior's spread, of the logarithm if the unknown is positive."""
        if self.sd is None:
            wide = WIDE * jnp.where(self.guess == 0, 1, jnp.abs(self.guess))
            return jnp.full_like(wide, WIDE_LOG) if self.positive else wide
        return jnp.sqrt(jnp.log1p((self.sd / self.guess) ** 2)) if self.positive else self.sd

    def departure(self, coordinates: Array) -> Array:
        """From the guess, in `unit`s. It is linear in the coordinates."""
        return coordinates.reshape(np.shape(self.guess))

    def transform(self, departure: Array) -> Array:
        """The value. It must rise with the departure."""
        change = self.unit * departure
        return self.guess * jnp.exp(change) if self.positive else self.guess + change

    def argument(self, coordinates: Array) -> Any:
        """What the model is given."""
        return self.transform(self.departure(coordinates))

    def estimate(self, departure: Array, width: Array) -> Any:
        return Interval(*(self.transform(departure + side) for side in (0, -width, width)))

    def scales(self) -> np.ndarray:
        """The prior sd of each coordinate, without any of the `variations`."""
        return np.ones(self.size)

    def variations(self) -> Variations | None:
        """Further priors, to be weighed by the data."""
        return None

    def settled(self, resolution: int) -> "Unknown":
        """With any size that was left open taken from the method's `resolution`."""
        if self.guess is None:
            raise InputError("An unknown has no guess, and only a Case has defaults. Give one.")
        return self


@pytree
class Fraction(Unknown):
    """A number between 0 and 1."""

    def transform(self, departure: Array) -> Array:
        guess = jnp.asarray(self.guess)
        change = self.unit * departure / (guess * (1 - guess))
        return jax.nn.sigmoid(jnp.log(guess / (1 - guess)) + change)


@pytree
class Curve:
    """An estimated function of time, with its pointwise 95 % band."""

    times: Float[Array, " point"]
    value: Float[Array, " point"]
    lower: Float[Array, " point"]
    upper: Float[Array, " point"]

    def at(self, times: Values) -> Interval:
        times, known = _checked(times, "times"), self.times
        slack = 4 * np.finfo(known.dtype).eps * jnp.max(jnp.abs(known))
        within = (times >= known[0] - slack) & (times <= known[-1] + slack)
        if not is_traced(within) and not np.all(within):
            raise InputError(
                f"Some times lie outside this function's span, {known[0]:g} to {known[-1]:g}. Ask "
                "within it, or give the UnknownSeries a longer one."
            )
        parts = self.value, self.lower, self.upper
        return Interval(*(jnp.where(within, _between(times, known, p), jnp.nan) for p in parts))


@pytree
class UnknownSeries(Unknown):
    """A function of time from `start` to `end`. The model is given it as a `Series`.

    It is the guess, plus a level, plus a variation whose size and smoothness the data choose.

    Args:
        guess, sd, positive: As for `Unknown`. `sd` is also the scale of the variation, and of the
            changes that the band allows for where the data are silent. The data can overrule it.
        start, end: On the model's clock. In a `Case` they may be dates, and by default span it.
        points: How many evenly spaced values. Left out, the method's `resolution` plus 1.
    """

    start: Values = None
    end: Values = None
    points: int | None = static(None)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self._is_open:
            return
        start, end = _checked(self.start, "start"), _checked(self.end, "end")
        self.__dict__.update(start=start, end=end)
        if self.guess.ndim or start.ndim or end.ndim:
            raise InputError("An UnknownSeries takes one number each as its guess, start and end.")
        if not is_traced(start, end) and not start < end:
            raise InputError(f"An UnknownSeries runs from {start:g} to {end:g}. End it later.")
        if self.points is not None:
            require_count(self.points, "points", 3)

    @property
    def _is_open(self) -> bool:
        """Whether a case has yet to settle its guess or its span."""
        return any(each is None or is_dated(each) for each in (self.guess, self.start, self.end))

    @property
    def times(self) -> Array:
        return jnp.linspace(self.start, self.end, self.count)

    @property
    def count(self) -> int:
        assert self.points is not None
        return self.points

    @property
    def size(self) -> int:
        return cosine_count(self.count) + 2

    def departure(self, coordinates: Array) -> Array:
        """A cosine series. Cosines are flat at both ends, so a line and a parabola join them."""
        x, waves = np.linspace(-1, 1, self.count), cosine_sum(coordinates[:-2], self.count)
        return waves + coordinates[-2] * x + coordinates[-1] * (x**2 - 1 / 3)

    def argument(self, coordinates: Array) -> Series:
        return Series(self.times, super().argument(coordinates))

    def estimate(self, departure: Array, width: Array) -> Curve:
        return Curve(self.times, *super().estimate(departure, width))

    def scales(self) -> np.ndarray:
        return np.eye(1, self.size)[0]

    def variations(self) -> Variations:
        least = 0.03 if self.sd is not None else 0.004 if self.positive else 1e-4
        most = 1 if self.sd is None else SURPRISE
        amplitudes = np.geomspace(least, most, 1 + round(np.log2(most / least)))
        return Variations(Diagonal(jnp.asarray(_spectra(self.size))), amplitudes)

    def typical(self, coordinates: Array) -> Array:
        """The size of a change that would be no surprise, in `unit`s."""
        if self.sd is not None:
            return jnp.ones(())
        if self.positive:
            return 1 / self.unit
        return jnp.sqrt(jnp.mean(self.transform(self.departure(coordinates)) ** 2)) / self.unit

    def settled(self, resolution: int) -> "UnknownSeries":
        if self._is_open:
            raise InputError(
                "An UnknownSeries lacks its guess, start or end, or has dates, which only a Case "
                "can settle. Give all three as numbers."
            )
        return dataclasses.replace(self, points=self.points or resolution + 1)


@table
def _spectra(size: int) -> np.ndarray:
    """For each of the `KINDS`, the sd of the coordinates of a variation of unit size."""
    smoothness, length = np.array(KINDS).T[..., None]
    power = (1 + (np.pi * np.arange(size - 2) * length) ** 2 / (2 * smoothness)) ** (
        -smoothness - 0.5
    )
    power[:, 0] /= 2
    power /= (power.sum(axis=1, keepdims=True) + power[:, :1]) / 2
    # No coordinate is quite fixed, so that each can be divided by its sd.
    return np.sqrt(np.pad(power, ((0, 0), (0, 2)), constant_values=0.25) + 1e-12)


def _between(times: Array, known: Array, values: Array) -> Array:
    """Linear interpolation that leaves an infinite band infinite."""
    finite = jnp.isfinite(values)
    return jnp.where(
        jnp.all(finite), jnp.interp(times, known, jnp.where(finite, values, 0)), values[0]
    )


def _checked(value: Values, name: str) -> Any:
    value = as_floats(value, name)
    require_finite(value, name)
    return value
