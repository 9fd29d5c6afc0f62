"""The result of `solve` for a `Box`."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ..._compile.compiled import Compiled
from ..._compile.tracing import is_traced
from ..._messages import InputError
from ..._problem.arrays import as_floats, require_finite
from ..._problem.pytree import pytree
from ..._problem.results import Hooks
from ..solution import Solution, _checked_times, _each_member
from .course import BoxReadings, StepRecords, read_box, spanned


@pytree
class BoxSolution(Solution):
    """A `Solution` in two dimensions.

    `front` is the volume of the growing phase for each unit of wall area, as if it were gathered at
    the wall. `wall_flux` and `wall_temperature` are means over the wall.

    Attributes:
        supplied_by: The parts of `supplied_energy`: for "wall" and each other side that is not
            insulated, and for each pipe as "regions[0]" and so on.
    """

    supplied_by: Any = None
    _melt_fraction: Any = None
    _history: Any = None

    __repr__ = Solution.__repr__

    @property
    def melt_fraction(self) -> Float[Array, " time"]:
        """The liquid share of the volume that can melt, from 0 to 1 at each time."""
        return self._melt_fraction

    @property
    def nodes(self) -> tuple[Float[Array, " x"], Float[Array, " y"]]:
        """The x and the y of the cells' centres, with the sides of the box at both ends."""
        return self._history.depths, self._history.positions

    def animate(self, path: Any = None, **options: Any) -> Any:
        """A Matplotlib animation of the temperature and the front, saved if there is a `path`.

        It takes `frames`, the `seconds` in which they play, and the options of `plot`. A GIF needs
        nothing more, and other formats need FFmpeg.
        """
        return Hooks.find("animate")(self, path, **options)

    def front_at(self, t: ArrayLike, y: ArrayLike | None = None) -> Array:
        """The thickness of the growing phase along x, at times `t` and positions `y`.

        The two broadcast together: for a grid, give `t[:, None]`. Without `y` it is `front`. It
        solves nothing, and is as accurate between `times` as at them.
        """
        t = _checked_times(self._seconds(t), self.times, self.front.dtype)
        y = None if y is None else self._within(1, y)
        return _each_member(_front_at, self._history, self.front, t, y)

    def time_to(self, thickness: Any = None, *, melt_fraction: Any = None) -> Array:
        """The time at which `front` first gets to `thickness`, or `melt_fraction` to a share.

        It solves nothing. A value that is not reached raises `ValueError`, and under tracing gives
        infinity.
        """
        if (thickness is None) == (melt_fraction is None):
            raise InputError("Give one of `thickness` and `melt_fraction`.")
        name = "front" if melt_fraction is None else "melt_fraction"
        given = self._in_si("thickness", thickness) if melt_fraction is None else melt_fraction
        wanted, values = as_floats(given, name), getattr(self._history, name)
        require_finite(wanted, name)
        found = _each_member(_first_crossing, (self._history.times, values), self.front, wanted)
        if not is_traced(found) and np.ndim(self.front) == 1 and np.isinf(found).any():
            missed = np.broadcast_to(wanted, found.shape)[np.isinf(found)][0]
            raise InputError(
                f"The {name.replace('_', ' ')} does not get to {missed:g} within `times`: it stays "
                f"between {np.min(values):g} and {np.max(values):g}. Solve for longer, or check "
                "the unit."
            )
        return found

    def temperature(self, x: Any, t: ArrayLike) -> Array:
        """The temperature at the points `x`, which is a pair (x, y), and the times `t`.

        The three broadcast together. A solution stores no field, so each call solves again, once:
        ask for all points together. Within a pipe it is NaN, as it is under tracing out of range.
        """
        return self._field(_temperature, x, t)

    def liquid_fraction(self, x: Any, t: ArrayLike) -> Array:
        """From 0 to 1, at points as for `temperature`. It is 0 in an inert material."""
        return self._field(_liquid_fraction, x, t)

    def read(self, t: ArrayLike) -> BoxReadings:  # type: ignore[override]
        """`front`, `front_at(y)`, the wall and `temperature((x, y))` at the times `t`."""
        self.scheme.require_room_for_fields()  # type: ignore[attr-defined]
        t = jnp.ravel(_checked_times(self._seconds(t), self.times, self.front.dtype))
        return _each_member(read_box, self._state, self.front, t)

    def tuned(self, *arguments: Any, **keywords: Any) -> Any:
        """Not for a box, whose `scheme` is fixed already."""
        raise InputError(
            "`tuned` searches the schemes of one dimension. For a `Box`, give "
            "`jstefan.Enthalpy2D(cells, steps=...)`, and compare `error` with what you need."
        )

    def _require_enthalpy(self, name: str) -> None:
        raise InputError(
            f"`{name}` is for one dimension. In a `Box`, use `front_at(t, y)`, or "
            "`liquid_fraction((x, y), t)`."
        )

    def _field(self, function: Any, points: Any, t: Any) -> Array:
        stacked = not isinstance(points, tuple | list) and np.shape(points)[:1] == (2,)
        if not (stacked or (isinstance(points, tuple | list) and len(points) == 2)):
            raise InputError(
                "A point in a `Box` has two coordinates. Give them as a pair, as in "
                "`temperature((x, y), t)`."
            )
        x, y = (self._within(axis, each) for axis, each in enumerate(points))
        t = _checked_times(self._seconds(t), self.times, self.front.dtype)
        # The march is compiled apart, so that points of a new shape do not compile it again.
        return _each_member(function, self.read(self._one_clock()[0]), self.front, x, y, t)

    def _within(self, axis: int, values: Any) -> Any:
        return within(self._setup.geometry, axis, self._in_si("x", values), "xy"[axis])


def within(box: Any, axis: int, values: Any, name: str) -> Any:
    """`values` as floats, checked to lie in the box along x or y."""
    values, end = as_floats(values, name), box.size[axis]
    require_finite(values, name)
    if not is_traced(values, end) and not np.all(inside := spanned(values, np.max(end))):
        raise InputError(
            f"`{name}` has the value {values[~inside].flat[0]:g}, which is "
            f"{'off the wall' if axis else 'outside the box'}: {'xy'[axis]} runs from 0 to "
            f"{np.max(end):g}. Check its unit, and that x runs from the wall and y along it."
        )
    return values


@Compiled
def _front_at(history: StepRecords, t: Array, y: Array | None) -> Array:
    valid = spanned(t, history.times[-1], history.times[0])
    if y is None:
        return jnp.where(valid, history.at(history.front, t), jnp.nan)
    return jnp.where(valid & spanned(y, history.positions[-1]), history.thickness_at(t, y), jnp.nan)


@Compiled
def _first_crossing(state: tuple[Array, Array], wanted: Array) -> Array:
    times, values = state
    moves, slack = jnp.diff(values), 1e-5 * jnp.ptp(values)
    paces, sign = moves / jnp.diff(times), jnp.where(wanted >= values[0], 1, -1)
    passed = sign[..., None] * (values[1:] - wanted[..., None]) >= -slack
    step = jnp.argmax(passed, axis=-1)
    # A front that comes to rest within a step keeps its pace until then.
    earlier, later = jnp.append(0, paces)[step], jnp.append(paces, paces[-1])[step + 1]
    rests = (jnp.abs(later) <= 1e-3 * jnp.abs(earlier)) & (sign * earlier > sign * paces[step])
    pace = jnp.where(rests, earlier, paces[step])
    time = times[step] + (wanted - values[step]) / jnp.where(pace != 0, pace, 1)
    time = jnp.where(wanted == values[0], times[0], jnp.clip(time, times[step], times[step + 1]))
    return jnp.where(jnp.any(passed, axis=-1), time, jnp.inf)


def _present(readings: BoxReadings, x: Array, y: Array, t: Array) -> Array:
    times = readings._history.times
    return readings.holds(x, y) & spanned(t, times[-1], times[0])


@Compiled
def _temperature(readings: BoxReadings, x: Array, y: Array, t: Array) -> Array:
    return jnp.where(_present(readings, x, y, t), readings.temperature_at(x, y, t), jnp.nan)


@Compiled
def _liquid_fraction(readings: BoxReadings, x: Array, y: Array, t: Array) -> Array:
    return jnp.where(_present(readings, x, y, t), readings.liquid_at(x, y, t), jnp.nan)
