"""The unknowns of a fit, and their fitted values.

The fit varies dimensionless coordinates, whose priors are Gaussian about 0 with a scale of about 1.
An unknown maps its coordinates linearly to a `departure` from the guess, and `transform` maps that
to the value.
"""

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
"""The default prior standard deviation: in multiples of the guess, and of a logarithm."""
SURPRISE = 8.0
"""A function may vary by this many times its `sd`, if the data insist."""

# The priors that are tried for a function's variation: the Matérn smoothness, and the correlation
# length as a share of the span.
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
    r"""A number that a fit is to find, or an array of numbers, with its guess and its prior.

    The fit starts from the guess $g$, which is also the centre of the prior. With $z$ a standard
    normal variable, the prior of the value $v$ is normal, or log-normal if `positive` is true:

    $$v = g + σ z \qquad \text{or} \qquad v = g \exp(σ z)$$

    In the first, $σ$ is `sd`. In the second, $σ^2 = \ln(1 + (\text{sd}/g)^2)$. Give an `Unknown` to
    `fit` under the name of one of the model's keywords, or put it in place of any number in a
    `Case`. The result has a `value`, and the `lower` and `upper` end of a 95 % band.

    For another prior, write a subclass, decorate it with `extend.pytree` and override `transform`.
    For a set of priors that the data are to choose among, override `variations`.

    Args:
        guess: The first guess, in the unit of the number that is sought. It may be an array, whose
            entries have independent priors. The default, None, is for a `Case`, which then takes
            the guess and the prior that are usual for the field in which the unknown stands.
        sd: The standard deviation of the prior, in the same unit: one number, or one for each entry
            of the guess. The default, None, gives a wide prior: 100 times the guess (100 if the
            guess is 0), or a factor of 12 for a positive unknown.
        positive: Whether to fit the logarithm, so that the value and its band stay above 0. The
            default is False.

    Examples:
        A wall that is thought to be at −5 ± 5 °C. The synthetic ice grew under −10 °C, and the data
        overrule the guess:

        >>> import numpy as np
        >>> import jstefan
        >>> ice = jstefan.Material.named("ice")
        >>> exact = jstefan.examples.neumann(10 * ice.specific_heat / ice.latent_heat)
        >>> times = np.linspace(0, 30 * 86400, 31)
        >>> noise = np.random.default_rng(0).normal(0, 0.002, 31)
        >>> front = np.abs(exact.front(ice.diffusivity * times) + noise)
        >>> def model(wall):
        ...     return jstefan.solve(jstefan.Temperature(wall), times, material="ice")
        >>> unknowns = {"wall": jstefan.Unknown(-5.0, sd=5.0)}
        >>> result = jstefan.fit(model, unknowns, {"ice": jstefan.Front(times, front)})
        >>> print(f"{result['wall'].value:.1f}")
        -10.0
    """

    guess: Values = None
    sd: Values | None = dataclasses.field(default=None, kw_only=True)
    positive: bool = dataclasses.field(default=False, kw_only=True, metadata={"static": True})

    def __post_init__(self) -> None:
        stated = [getattr(each, "attrs", {}).get("units") for each in (self.guess, self.sd)]
        if any(stated):
            # A case checks these units against those of the field in which the unknown stands.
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
        """The number of coordinates that the fit varies for this unknown."""
        return int(np.size(self.guess))

    @property
    def unit(self) -> Array:
        """The standard deviation of the prior: that of the logarithm if the unknown is positive."""
        if self.sd is None:
            wide = WIDE * jnp.where(self.guess == 0, 1, jnp.abs(self.guess))
            return jnp.full_like(wide, WIDE_LOG) if self.positive else wide
        return jnp.sqrt(jnp.log1p((self.sd / self.guess) ** 2)) if self.positive else self.sd

    def departure(self, coordinates: Array) -> Array:
        """The departure from the guess, in multiples of `unit`. It is linear in `coordinates`."""
        return coordinates.reshape(np.shape(self.guess))

    def transform(self, departure: Array) -> Array:
        """The value at this departure from the guess. It must rise with the departure."""
        change = self.unit * departure
        return self.guess * jnp.exp(change) if self.positive else self.guess + change

    def argument(self, coordinates: Array) -> Any:
        """What the model is given at these coordinates."""
        return self.transform(self.departure(coordinates))

    def estimate(self, departure: Array, width: Array) -> Any:
        """The fitted value and its band, from the departure and the band's half-width."""
        return Interval(*(self.transform(departure + side) for side in (0, -width, width)))

    def scales(self) -> np.ndarray:
        """The prior standard deviation of each coordinate, without any of the `variations`."""
        return np.ones(self.size)

    def variations(self) -> Variations | None:
        """Further priors, which are weighted by their marginal likelihood. A number has none."""
        return None

    def settled(self, resolution: int) -> "Unknown":
        """This unknown, with any size that was left out taken from the method's `resolution`."""
        if self.guess is None:
            raise InputError("An unknown has no guess, and only a Case has defaults. Give one.")
        return self


@pytree
class Fraction(Unknown):
    """An unknown between 0 and 1, with a Gaussian prior on its logit."""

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
        """Interpolate the value and its band linearly, at times within the function's span."""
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
    r"""A function of time that a fit is to find. The model is given it as a `Series`.

    The function is the guess $g$, plus a constant level $a$, plus a variation $w(t)$:

    $$f(t) = g + σ \, (a + w(t))$$

    where $σ$ is `sd` and $a$ has a standard normal prior. If `positive` is true, the same holds for
    the logarithm of $f$. The variation is a Gaussian process with a Matérn spectrum, on time scales
    from a twentieth to half of the span. Its size and smoothness are chosen by marginal likelihood.
    It has no jumps: to fit a jump, make its time and size unknown numbers.

    The result has `times`, with a `value` and the `lower` and `upper` end of a 95 % band at each,
    and `at(times)` interpolates all three. Where the data say nothing, as in a forecast, the band
    allows for a variation of at least half of `sd`.

    Args:
        guess: One number, in the unit of the function. The default, None, is for a `Case`, which
            then takes what is usual for the field in which the unknown stands.
        start: The first time, in s on the model's clock. In a `Case` it may be a date, and the
            default, None, is the start of the case.
        end: The last time, in the same form. The default, None, is the end of the case.
        points: The number of evenly spaced values, at least 3. The default, None, means the
            method's `resolution` plus 1, which is usually 57.
        sd: The prior standard deviation of the level, and the scale of the variation, in the unit
            of the function. If the data insist, the variation may be up to 8 times as large. The
            default, None, gives the level the wide prior of an `Unknown`, and the band then takes
            its scale from the function's own size.
        positive: Whether to fit the logarithm, so that the function and its band stay above 0. The
            default is False.

    Examples:
        Find a wall temperature that may vary, from a synthetic month of ice with 2 mm of noise. The
        truth is a steady −10 °C:

        >>> import numpy as np
        >>> import jstefan
        >>> ice = jstefan.Material.named("ice")
        >>> exact = jstefan.examples.neumann(10 * ice.specific_heat / ice.latent_heat)
        >>> times = np.linspace(0, 30 * 86400, 31)
        >>> noise = np.random.default_rng(0).normal(0, 0.002, 31)
        >>> front = np.abs(exact.front(ice.diffusivity * times) + noise)
        >>> def model(wall):
        ...     return jstefan.solve(jstefan.Temperature(wall), times, material="ice")
        >>> unknowns = {"wall": jstefan.UnknownSeries(-5.0, times[0], times[-1], 11, sd=5.0)}
        >>> result = jstefan.fit(model, unknowns, {"ice": jstefan.Front(times, front)})
        >>> print(np.round(result["wall"].at([10 * 86400, 20 * 86400]).value))
        [-10. -10.]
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
        """Whether the guess or the span is missing or dated, for a `Case` to fill in."""
        return any(each is None or is_dated(each) for each in (self.guess, self.start, self.end))

    @property
    def times(self) -> Array:
        """The evenly spaced times of the function's values."""
        return jnp.linspace(self.start, self.end, self.count)

    @property
    def count(self) -> int:
        """The number of the function's values, once `points` is set."""
        assert self.points is not None
        return self.points

    @property
    def size(self) -> int:
        return cosine_count(self.count) + 2

    def departure(self, coordinates: Array) -> Array:
        """Sum a cosine series. Cosines are flat at both ends, so add a line and a parabola."""
        x, waves = np.linspace(-1, 1, self.count), cosine_sum(coordinates[:-2], self.count)
        return waves + coordinates[-2] * x + coordinates[-1] * (x**2 - 1 / 3)

    def argument(self, coordinates: Array) -> Series:
        return Series(self.times, super().argument(coordinates))

    def estimate(self, departure: Array, width: Array) -> Curve:
        return Curve(self.times, *super().estimate(departure, width))

    def scales(self) -> np.ndarray:
        return np.eye(1, self.size)[0]

    def variations(self) -> Variations:
        """The Matérn spectra in `KINDS`, each at amplitudes that rise by factors of about 2."""
        least = 0.03 if self.sd is not None else 0.004 if self.positive else 1e-4
        most = 1 if self.sd is None else SURPRISE
        amplitudes = np.geomspace(least, most, 1 + round(np.log2(most / least)))
        return Variations(Diagonal(jnp.asarray(_spectra(self.size))), amplitudes)

    def typical(self, coordinates: Array) -> Array:
        """The size of a change that would be no surprise, in multiples of `unit`."""
        if self.sd is not None:
            return jnp.ones(())
        if self.positive:
            return 1 / self.unit
        return jnp.sqrt(jnp.mean(self.transform(self.departure(coordinates)) ** 2)) / self.unit

    def settled(self, resolution: int) -> "UnknownSeries":
        if self._is_open:
            raise InputError(
                "An UnknownSeries lacks its guess, start or end, or has dates, which only a Case "
                "can fill in or convert. Give all three as numbers."
            )
        return dataclasses.replace(self, points=self.points or resolution + 1)


@table
def _spectra(size: int) -> np.ndarray:
    """For each of `KINDS`, the coordinates' standard deviations for a variation of unit size."""
    smoothness, length = np.array(KINDS).T[..., None]
    power = (1 + (np.pi * np.arange(size - 2) * length) ** 2 / (2 * smoothness)) ** (
        -smoothness - 0.5
    )
    power[:, 0] /= 2
    power /= (power.sum(axis=1, keepdims=True) + power[:, :1]) / 2
    # No standard deviation is exactly 0, so that each coordinate can be divided by its own.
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
