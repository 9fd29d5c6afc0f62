"""The result of `solve` for a `Box`."""

from collections.abc import Callable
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
    """What `solve` returns for a `Box`: a `Solution` in two dimensions.

    x runs from the wall into the body, and y along the wall. The front may be curved, so `front`
    is the volume $V$ of the growing phase over the wall's area $A$, as if that phase were gathered
    at the wall. For a plane wall it is

    $$s(t) = V(t) / A$$

    `front_at(t, y)` gives the front's shape, and `temperature` and `liquid_fraction` the fields.
    `plot`, `animate` and `to_xarray` show or export them. A box has no `fronts`, `deepest` or
    `tuned`. A flux or an energy is positive if it drives the front: it is heat put in when
    melting, and drawn out when freezing. With `material=None`, all values are dimensionless.

    Attributes:
        times: The times that were asked for, in s, with the shape (time,).
        front: The thickness $s$ at each time, in m. Inert regions and pipes do not count.
        speed: The rate of change of `front` at each time, in m/s.
        melt_fraction: The liquid share of the volume that can melt at each time, from 0 to 1.
        wall_flux: The mean heat flux through the wall at each time, in W/m².
        wall_temperature: The mean temperature of the wall at each time, in °C.
        stored_energy: The change in the body's heat from the start to each time, in J/m² of wall.
        supplied_energy: The heat through all sides and pipes up to each time, in J/m² of wall. It
            equals `stored_energy` to rounding.
        supplied_by: A dict of the parts of `supplied_energy`. Its keys are "wall", each other side
            that is not insulated, and "regions[0]" and so on for the regions that are pipes.
        nodes: The x and the y of the cells' centres, in m, with the box's sides at both ends.
        ok: Whether the input was valid and the result reached its accuracy.
        status: The reason behind `ok`, as the code of a `Status`. `messages` spells it out.
        error: The estimated relative error, from a second solve with half the cells and steps.
        steps: The number of time steps that were taken.
        scheme: The `Enthalpy2D` that was used, with any resolution that it raised.
        held: False at each time, since a box never keeps its wall at the melting point.
        time_held: Always 0.
        ablated: Always None, since a box has no ablation.

    Examples:
        Water freezes in a corner, between two sides at −10 °C. After 10 days, this is the mean
        thickness of the ice in m, and the share of the heat that left through the bottom:

        >>> import numpy as np
        >>> import jstefan
        >>> times, cold = np.linspace(0, 30 * 86400, 31), jstefan.Temperature(-10.0)
        >>> box = jstefan.Box((1.0, 1.0), sides={"bottom": cold})
        >>> ice = jstefan.solve(cold, times, material="ice", geometry=box)
        >>> share = ice.supplied_by["bottom"][10] / ice.supplied_energy[10]
        >>> print(f"{ice.front[10]:.2f} {share:.2f}")
        0.58 0.50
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
        """Animate the temperature field, with the front drawn in.

        It solves again for the fields. The frames are at even times from the first to the last of
        `times`, and share one scale of colours.

        Args:
            path: A file to save the animation in. A GIF needs nothing more, and other formats need
                FFmpeg. The default, None, saves nothing.
            **options: Any of `frames`, the number of pictures (default 40); `seconds`, the time in
                which they play (default 4); and `title`, `figure`, `record` and `origin`, which
                are as for `plot`.

        Returns:
            A `matplotlib.animation.FuncAnimation`. In a notebook, show its `to_jshtml()`.

        Examples:
            Save a short film of water that freezes in a corner:

            >>> from pathlib import Path
            >>> import numpy as np
            >>> import jstefan
            >>> times, cold = np.linspace(0, 30 * 86400, 31), jstefan.Temperature(-10.0)
            >>> box = jstefan.Box((1.0, 1.0), sides={"bottom": cold})
            >>> ice = jstefan.solve(cold, times, material="ice", geometry=box)
            >>> film = ice.animate("corner.gif", frames=4, seconds=1.0)
            >>> Path("corner.gif").exists()
            True
        """
        return Hooks.find("animate")(self, path, **options)

    def front_at(self, t: ArrayLike, y: ArrayLike | None = None) -> Array:
        """The thickness of the growing phase along x, at times `t` and positions `y`.

        All of that phase on the line at `y` counts, as if it were gathered at the wall. Inert
        regions and pipes do not. The thickness is interpolated between the scheme's own steps, so
        nothing is solved again, and it is as accurate between `times` as at them.

        Args:
            t: Times within the span of `times`, in s, or dates if the problem had dates.
            y: Positions along the wall, in m, which broadcast against `t`. For a grid, give
                `t[:, None]`. The default, None, gives `front`, which is for the whole wall.

        Returns:
            The thickness in m, in the shape that `t` and `y` broadcast to. Under tracing it is NaN
            where either is out of range.

        Raises:
            InputError: If a concrete time or position is out of range.

        Examples:
            Water freezes in a corner. After 9 days, the ice on the wall is thicker near the cold
            bottom than far from it:

            >>> import numpy as np
            >>> import jstefan
            >>> times, cold = np.linspace(0, 30 * 86400, 31), jstefan.Temperature(-10.0)
            >>> box = jstefan.Box((1.0, 1.0), sides={"bottom": cold})
            >>> ice = jstefan.solve(cold, times, material="ice", geometry=box)
            >>> near, far = ice.front_at(9 * 86400, np.array([0.4, 0.9]))
            >>> print(f"{near:.2f} {far:.2f}")
            0.37 0.33
        """
        t = _checked_times(self._seconds(t), self.times, self.front.dtype)
        y = None if y is None else self._within(1, y)
        return _each_member(_front_at, self._history, self.front, t, y)

    def time_to(self, thickness: Any = None, *, melt_fraction: Any = None) -> Array:
        """The time at which `front` or `melt_fraction` first reaches a value.

        Give one of the two arguments. The time is interpolated between the scheme's own steps, so
        nothing is solved again. It can be differentiated, as for the design of a fin.

        Args:
            thickness: The value for `front` to reach, in m: a number or an array. The default is
                None, for use with `melt_fraction`.
            melt_fraction: The liquid share to reach, from 0 to 1, by melting or by freezing: a
                number or an array. The default is None, for use with `thickness`.

        Returns:
            The time in s, on the clock of `times`, in the shape of the argument. Under tracing or
            in a batch, it is infinite for a value that is not reached.

        Raises:
            InputError: If both arguments or neither are given, or if a single concrete solution
                does not reach the value.

        Examples:
            Water freezes in a corner. Half of the square metre is ice after so many days:

            >>> import numpy as np
            >>> import jstefan
            >>> times, cold = np.linspace(0, 30 * 86400, 31), jstefan.Temperature(-10.0)
            >>> box = jstefan.Box((1.0, 1.0), sides={"bottom": cold})
            >>> ice = jstefan.solve(cold, times, material="ice", geometry=box)
            >>> print(f"{ice.time_to(melt_fraction=0.5) / 86400:.1f}")
            6.9
        """
        return Solution.time_to(self, thickness, melt_fraction=melt_fraction)

    def _first_times(self, wanted: Array, of_fraction: bool) -> tuple[Array, Callable[[], Array]]:
        times = self._history.times
        values = self._history.melt_fraction if of_fraction else self._history.front
        return _each_member(_first_crossing, (times, values), self.front, wanted), lambda: values

    def temperature(self, x: Any, t: ArrayLike) -> Array:
        """The temperature at points of the box and at times `t`.

        A solution stores no field, so each call solves the problem again, once. Ask for all points
        and times together.

        Args:
            x: The points, as a pair (x, y) of numbers or arrays, in m. x is the distance from the
                wall, and y the position along it.
            t: Times within the span of `times`, in s, or dates if the problem had dates.

        Returns:
            The temperature in °C, in the shape that x, y and `t` broadcast to. It is NaN within a
            pipe, and under tracing also where a point or a time is out of range.

        Raises:
            InputError: If `x` is not a pair, or a concrete point or time is out of range.

        Examples:
            Water freezes in a corner. After a month, the ice 0.2 m from the wall is colder near
            the cold bottom than far from it:

            >>> import numpy as np
            >>> import jstefan
            >>> times, cold = np.linspace(0, 30 * 86400, 31), jstefan.Temperature(-10.0)
            >>> box = jstefan.Box((1.0, 1.0), sides={"bottom": cold})
            >>> ice = jstefan.solve(cold, times, material="ice", geometry=box)
            >>> near, far = ice.temperature((0.2, np.array([0.2, 0.9])), times[-1])
            >>> print(f"{near:.1f} {far:.1f}")
            -9.3 -7.3
        """
        return self._field(_temperature, x, t)

    def liquid_fraction(self, x: Any, t: ArrayLike) -> Array:
        """The liquid share of the cell around each point, at times `t`.

        A solution stores no field, so each call solves the problem again, once. Ask for all points
        and times together.

        Args:
            x: The points, as a pair (x, y) of numbers or arrays, in m. x is the distance from the
                wall, and y the position along it.
            t: Times within the span of `times`, in s, or dates if the problem had dates.

        Returns:
            A share from 0 to 1, in the shape that x, y and `t` broadcast to. It is 0 in an inert
            material. It is NaN within a pipe, and under tracing also out of range.

        Raises:
            InputError: If `x` is not a pair, or a concrete point or time is out of range.

        Examples:
            Water freezes in a corner. After a month it is ice near the wall, and still liquid in
            the opposite corner:

            >>> import numpy as np
            >>> import jstefan
            >>> times, cold = np.linspace(0, 30 * 86400, 31), jstefan.Temperature(-10.0)
            >>> box = jstefan.Box((1.0, 1.0), sides={"bottom": cold})
            >>> ice = jstefan.solve(cold, times, material="ice", geometry=box)
            >>> near, far = ice.liquid_fraction((np.array([0.2, 0.9]), 0.9), times[-1])
            >>> print(f"{near:.1f} {far:.1f}")
            0.0 1.0
        """
        return self._field(_liquid_fraction, x, t)

    def read(self, t: ArrayLike) -> BoxReadings:  # type: ignore[override]
        """Solve once more, and return `front`, `front_at(y)`, `wall_flux`, `wall_temperature` and
        `temperature((x, y))` at the times `t`."""
        self.scheme.require_room_for_fields()  # type: ignore[attr-defined]
        t = jnp.ravel(_checked_times(self._seconds(t), self.times, self.front.dtype))
        return _each_member(read_box, self._state, self.front, t)

    def tuned(self, *arguments: Any, **keywords: Any) -> Any:
        """Raise `InputError`: only the schemes of one dimension can be tuned."""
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
        # The solve is a separate program, so that points of a new shape do not compile it again.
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
    # A front that comes to rest within a step keeps the speed of the step before until it stops.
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
