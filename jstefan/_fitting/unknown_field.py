"""An unknown function of time and of position along a side of a box, and its fitted `Surface`.

Its coordinates are the amplitudes of products of two "waves": a cosine, line or parabola in time,
and a cosine along the side.
"""

import dataclasses
import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._algebra.small import matmul
from .._compile.tracing import is_traced
from .._messages import InputError
from .._problem.arrays import Values, as_floats, require_finite, table
from .._problem.field import Field
from .._problem.pending import is_dated
from .._problem.pytree import pytree, static
from .gaussian import Diagonal
from .mixture import Variations
from .unknowns import Interval, Unknown
from .walk import MEMORY, unseen, walk

# The priors that are tried in each direction: the Matérn smoothness, and the correlation length as
# a share of the span.
IN_TIME = (1.5, 0.2), (30.0, 0.12), (30.0, 0.2), (30.0, 0.35), (6.0, 2.0)
ALONG = (0.5, 0.4), (6.0, 0.05), (30.0, 0.08), (30.0, 0.12), (30.0, 0.2), (6.0, 1.0)
AMPLITUDES = np.geomspace(0.03, 2, 6)
"""The sizes of the variation that are tried, in units of `sd`, or of the guess if there is none."""
LEAST_DETAIL, DETAIL = 0.03, 0.5
"""The standard deviation of fine detail in a band, and the factor on the estimate's bends."""
UNSEEN_SD = 0.5, 0.25, 0.25
"""Where the data say nothing, the first three waves along the side drift by this many `unit`s."""


@pytree
class Surface:
    """An estimated function of time and position, with its pointwise 95 % band."""

    times: Float[Array, " time"]
    positions: Float[Array, " position"]
    value: Float[Array, "time position"]
    lower: Float[Array, "time position"]
    upper: Float[Array, "time position"]

    def at(self, times: Values, positions: Values) -> Interval:
        """Interpolate at times and positions that broadcast together. Out of range gives NaN."""
        points, inside = [as_floats(times, "times"), as_floats(positions, "positions")], True
        for own, known in zip(points, (self.times, self.positions), strict=True):
            inside &= abs(own - (known[0] + known[-1]) / 2) <= (known[-1] - known[0]) * 0.500001

        def between(values: Array) -> Array:
            finite = jnp.isfinite(values)
            found = Field(jnp.where(finite, values, 0), self.times, self.positions)(*points)
            return jnp.where(inside, jnp.where(jnp.all(finite), found, values[0, 0]), jnp.nan)

        return Interval(*map(between, (self.value, self.lower, self.upper)))


@pytree
class UnknownField(Unknown):
    r"""A function of time and of position along a side of a `Box`, which a fit is to find.

    Use it for a flux or a temperature that varies along a wall. The model is given it as a `Field`.
    It is the guess $g$ plus a sum of cosine modes,

    $$f(t, y) = g + σ \sum_{j,k} a_{jk} \cos(jπτ) \cos(kπy/ℓ)$$

    where $σ$ is `sd`, $ℓ$ is `length`, and $τ$ runs from 0 at `start` to 1 at `end`. Cosines are
    flat at both ends, so a line and a parabola in time are added to them. If `positive` is true,
    the sum is for the logarithm of $f$. The amplitudes $a_{jk}$ have a Gaussian process prior,
    whose size and smoothness in each direction are chosen by marginal likelihood.

    The result has `times` and `positions`, with a table each of the `value` and of the `lower` and
    `upper` end of a 95 % band. Its `at(t, y)` interpolates all three. Each iteration of
    `GaussNewton` takes a derivative for each mode, so give the model a coarse `Enthalpy2D`.

    Args:
        guess: One number, in the unit of the function. The default, None, is for a `Case`, which
            then takes what is usual for the field in which the unknown stands.
        start: The first time, in s on the model's clock. In a `Case` it may be a date, and the
            default, None, is the start of the case.
        end: The last time, in the same form. The default, None, is the end of the case.
        length: The length of the side, in m. The default, None, is for a `Case`, which takes it
            from the box.
        modes: The numbers of cosines in time and along the side, each from 1 to 256, or one number
            for both. The default, None, means 1/4 and 3/7 of the method's `resolution`, which is
            usually 14 and 24. Modes that are short in both directions are not used.
        sd: The prior standard deviation of the constant mode, and the scale of the others, in the
            unit of the function. The default, None, means the size of the guess, or a factor of e
            if `positive` is true.
        positive: Whether to fit the logarithm, so that the function and its band stay above 0. The
            default is False.

    Examples:
        A synthetic, dimensionless front with 1 % noise, whose speed $v$ changes slowly along a long
        wall. The true flux is $v \exp(v^2 t)$, which is 0.72 at the point that is printed:

        >>> import numpy as np
        >>> import jstefan
        >>> times, y = np.linspace(0, 1, 21), np.linspace(0, 10, 9)
        >>> speed = 0.5 + 0.1 * np.cos(np.pi * y / 10)
        >>> fronts = np.outer(times, speed) * np.random.default_rng(0).normal(1, 0.01, (21, 9))
        >>> box = jstefan.Box((0.8, 10.0))
        >>> scheme = jstefan.Enthalpy2D((16, 8), steps=24, tolerance=0.05)
        >>> def model(flux):
        ...     return jstefan.solve(jstefan.Flux(flux), [0, 1], geometry=box, scheme=scheme)
        >>> unknowns = {"flux": jstefan.UnknownField(0.5, 0.0, 1.0, 10.0, modes=4)}
        >>> observations = {"melt": jstefan.Front(times, fronts, positions=y)}
        >>> result = jstefan.fit(model, unknowns, observations)
        >>> print(f"{result['flux'].at(0.5, 0.0).value:.1f}")
        0.7
    """

    start: Values = None
    end: Values = None
    length: Values = None
    modes: Any = static(None)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.modes is not None:
            modes = tuple(self.modes) if np.ndim(self.modes) == 1 else (self.modes,) * 2
            if len(modes) != 2 or not all(isinstance(n, int) and 1 <= n <= 256 for n in modes):
                raise InputError(
                    f"`modes` is {self.modes!r}. Give two whole numbers from 1 to 256: in time, "
                    "and along the side."
                )
            self.__dict__["modes"] = modes
        if self._is_open:
            return
        for name in "start", "end", "length":
            value = self.__dict__[name] = as_floats(getattr(self, name), f"UnknownField.{name}")
            require_finite(value, f"UnknownField.{name}")
        numbers = self.guess, self.start, self.end, self.length
        if any(each.ndim for each in numbers):
            raise InputError("An UnknownField takes one number each as its guess, span and length.")
        if not is_traced(numbers[1:]) and not (self.start < self.end and self.length > 0):
            raise InputError(
                f"An UnknownField runs from {self.start:g} to {self.end:g}, along a side of "
                f"{self.length:g}. End it later, and give a length above 0."
            )
        if self.sd is None and not is_traced(self.guess) and self.guess == 0:
            raise InputError("An UnknownField with a guess of 0 has no scale. Give its `sd`.")

    @property
    def _is_open(self) -> bool:
        """Whether the guess, span or length is missing or dated, for a `Case` to fill in."""
        parts = self.guess, self.start, self.end, self.length
        return any(each is None or is_dated(each) for each in parts)

    def settled(self, resolution: int) -> "UnknownField":
        if self._is_open:
            raise InputError(
                "An UnknownField lacks its guess, start, end or length, or has dates, which only a "
                "Case can fill in or convert. Give all four as numbers."
            )
        usual = resolution // 4, 3 * resolution // 7
        return dataclasses.replace(self, modes=self.modes or usual)

    @property
    def unit(self) -> Array:
        if self.sd is not None:
            return super(UnknownField, self).unit  # noqa: UP008
        return jnp.ones(()) if self.positive else jnp.abs(self.guess)

    @property
    def size(self) -> int:
        return int(_kept(self.modes).sum())

    @property
    def axes(self) -> tuple[Array, Array]:
        """The times and the positions of the table that the model is given."""
        rows, columns = (each.shape[0] for each in _waves(self.modes))
        return jnp.linspace(self.start, self.end, rows), jnp.linspace(0, self.length, columns)

    def departure(self, coordinates: Array) -> Array:
        kept, (in_time, along) = _kept(self.modes), _waves(self.modes)
        amplitudes = coordinates[np.cumsum(kept) - 1].reshape(kept.shape) * kept
        return matmul(matmul(in_time, amplitudes), along.T)

    def argument(self, coordinates: Array) -> Field:
        return Field(self.transform(self.departure(coordinates)), *self.axes)

    def estimate(self, departure: Array, width: Array) -> Surface:
        """The fitted table and its band, which is widened wherever the estimate bends.

        There the truth may bend more sharply than any of the modes can.
        """
        squares = jnp.full_like(departure, 1e-12)
        for axis, count in enumerate(departure.shape):
            wide = jnp.pad(departure, [(2 * (axis == k),) * 2 for k in (0, 1)], mode="edge")
            before, after = (wide.take(np.arange(count) + k, axis) for k in (0, 4))
            squares += (before - 2 * departure + after) ** 2
        width = jnp.sqrt(width**2 + (1.96 * DETAIL) ** 2 * squares)
        return Surface(*self.axes, *(self.transform(departure + s) for s in (0, -width, width)))

    def scales(self) -> np.ndarray:
        return np.eye(1, self.size)[0]

    def variations(self) -> Variations:
        spectra = [_spectrum(self.modes, time, side) for time in IN_TIME for side in ALONG]
        return Variations(Diagonal(jnp.asarray(np.stack(spectra))), AMPLITUDES)

    def hidden(self, design: Float[Array, "row coordinate"], wave: int = 0) -> Array:
        """At each time, how far a step in the mode `wave` along the side would go unseen.

        It is 1 where the step leaves no trace in the data, and falls to 0 where it is plain.
        """
        analysis = _analysis(self.modes, wave)
        return unseen(design @ (analysis @ np.tri(analysis.shape[1])))

    def leeway(self, design: Float[Array, "row coordinate"]) -> Float[Array, "coordinate rank"]:
        """A square root of the covariance that the band adds to the prior which the data chose.

        It allows for fine detail that a smooth fit lacks, and for a drift that the data would not
        show, however steady the field was while they did show it.
        """
        columns = [np.diag(LEAST_DETAIL * _spectrum(self.modes, (0.5, 0.2), (0.5, 0.2)))]
        for wave, sd in enumerate(UNSEEN_SD[: self.modes[1]]):
            analysis = _analysis(self.modes, wave)
            rates = 2 / MEMORY * sd**2 * self.hidden(design, wave)
            columns.append(analysis @ walk(np.linspace(0, 1, analysis.shape[1]), rates))
        return jnp.hstack(columns)


@functools.cache
def _kept(modes: tuple[int, int]) -> np.ndarray:
    """Which products of two waves are used. In time, a line and a parabola come last."""
    time = np.append(np.arange(modes[0]), [1, 2]) / modes[0]
    kept = np.hypot(time[:, None], np.arange(modes[1]) / modes[1]) < 1
    kept[modes[0] :] &= modes[0] > 2
    return kept


@table
def _waves(modes: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """The waves in time and along the side, at the points of the table.

    Cosines are flat at both ends of the span and a flux is not, so time has a line and a parabola
    too.
    """
    x, y = (np.linspace(0, 1, 2 * count + 1)[:, None] for count in modes)
    in_time, along = (
        np.cos(np.pi * at * np.arange(n)) for at, n in zip((x, y), modes, strict=True)
    )
    return np.hstack([in_time, 2 * x - 1, (2 * x - 1) ** 2 - 1 / 3]), along


def _spectrum(modes: tuple[int, int], *kinds: tuple[float, float]) -> np.ndarray:
    """The standard deviation of each coordinate, for a Matérn variation of unit size."""
    powers = []
    for count, (smoothness, length) in zip(modes, kinds, strict=True):
        power = (1 + (np.pi * np.arange(256) * length) ** 2 / (2 * smoothness)) ** -(
            smoothness + 0.5
        )
        power[0] /= 2
        powers.append(2 * power[:count] / (power.sum() + power[0]))
    # A function that hardly varies in time has no trend either.
    trends = np.minimum(0.25, 0.25 * (0.5 / kinds[0][1]) ** np.array([2, 4]))
    # No standard deviation is exactly 0, so that each coordinate can be divided by its own.
    return np.sqrt(np.outer(np.append(powers[0], trends), powers[1])[_kept(modes)] + 1e-12)


@table
def _analysis(modes: tuple[int, int], wave: int) -> np.ndarray:
    """The matrix from one wave's amplitude along the side, at the table's times, to coordinates."""
    kept, in_time = _kept(modes), _waves(modes)[0]
    own = kept[:, wave] & (np.arange(len(kept)) < modes[0])
    found = np.zeros((*kept.shape, len(in_time)))
    found[own, wave] = np.linalg.pinv(in_time[:, own])
    return found[kept]
