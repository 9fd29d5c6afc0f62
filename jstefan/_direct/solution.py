"""`Solution`, the result of `solve`, and the checks of the points at which it is evaluated.

A solution stores values at the output times, together with its scheme and its problem. Most of its
methods solve that problem again to get what was not stored.
"""

import copy
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from .._compile.compiled import Compiled
from .._compile.tracing import is_traced, snapshot
from .._messages import InputError
from .._problem.arrays import as_axis, as_floats, require_finite
from .._problem.far import FarPhase, extent_of
from .._problem.geometry import Geometry
from .._problem.material import Material
from .._problem.problem import Setup
from .._problem.pytree import pytree, static
from .._problem.results import Result
from .._problem.status import Status
from . import phases
from .crossing import first_crossing
from .enthalpy.scheme import Enthalpy
from .floating.cover import Cover, Floating, IceDates
from .hermite import interpolate_front
from .melted import front_at_fraction, melt_fraction
from .readings import Readings, read
from .scheme import Scheme

YEAR = 365.25 * 86_400


@pytree
class Solution(Result, Floating):
    """The result of `solve`: the front and the state of the wall at each time.

    With a material, all quantities are in m, s, W/m² and °C. With `material=None` they are
    dimensionless. The shapes below are those of one solve. A solution is a pytree, so it can be
    returned from `jax.jit`, `jax.vmap` and `batch`, and a batch puts its own axes first.

    Check `ok` before you use a solution that was traced. Times that a failed solve did not reach
    hold NaN. `print(solution)` gives a summary, and the methods give values between the output
    times and inside the body.

    Attributes:
        times: The output times, in s. Shape `(time,)`.
        front: The thickness $s$ of the growing layer, in m. Shape `(time,)`. With `Enthalpy` it is
            the total thickness of the growing phase, as if that were gathered at the wall.
        speed: The rate $ds/dt$ of `front`, in m/s. Shape `(time,)`. Under a given wall temperature,
            a layer that starts from nothing has an infinite first speed and flux.
        wall_flux: The heat flux through the wall, in W/m². It is positive when it helps the layer
            grow: heat put in when melting, and drawn out when freezing. Shape `(time,)`.
        wall_temperature: The temperature of the wall, in °C. Shape `(time,)`.
        ok: Whether the input was valid and the result reached its accuracy. A scalar.
        status: The reason behind `ok`, as the integer code of a `Status`. A scalar.
        messages: A list of texts that say what went wrong and what to change. Empty if `ok`.
        notes: A list of remarks that leave `ok` true, such as physics that is left out.
        error: The estimated relative error of the front. A scalar.
        steps: The number of time steps that were taken. A scalar.
        scheme: The scheme that was used, with any resolution that the solve had to raise.
        material: The `Material` of the growing layer, or None if the problem is dimensionless.
        far: The `FarPhase` beyond the front, or None.
        geometry: The `Cylinder` or `Sphere`, or None for a slab.
        held: Whether the wall stays at the melting point at each time, because its boundary
            condition would take it past that point. Shape `(time,)`.
        time_held: For how long in all the wall stayed at the melting point, in s. A scalar.
        melt_fraction: The liquid share of the volume that can melt, from 0 to 1, in a body of
            finite size. Shape `(time,)`.
        stored_energy: The heat that the body has gained since the start, or in freezing lost, in
            J/m² of wall. Shape `(time,)`. None with `Spectral` and `ExplicitEuler`.
        supplied_energy: The heat that has crossed the body's boundaries since the start, with the
            unit, sign and shape of `stored_energy`. The two agree if energy is conserved.
        ablated: The depth lost at the wall since the start, in m. Shape `(time,)`. None without
            ablation.
        snow: The depth of the snow on the ice, in m. Shape `(time,)`. This and all the attributes
            below are None unless the scheme is `FloatingIce`.
        snow_ice: The part of `front` that is flooded snow, in m. Shape `(time,)`.
        grown: The ice that has frozen at the base since the start, less the ice that has melted
            there, in m. Shape `(time,)`.
        flooded: The depth of snow that has flooded since the start, in m. Shape `(time,)`.
        snow_melted: The depth of snow that has melted since the start, in m. Shape `(time,)`.
        surface_temperature: The temperature of the top of the snow, the ice or the open water, in
            °C. Shape `(time,)`.
        water_temperature: The temperature of the mixed water, in °C. Shape `(time,)`.
        ice_on: When each winter's first ice forms, in s on the clock of `times`, or NaN if none
            does. Shape `(winter,)`.
        ice_off: When each winter's last ice goes, in the same form as `ice_on`.

    Examples:
        The thickness of ice after a month at −10 °C, and the heat flux that is then drawn out:

        >>> import numpy as np
        >>> import jstefan
        >>> times = np.linspace(0, 30 * 86400, 31)
        >>> ice = jstefan.solve(jstefan.Temperature(-10.0), times, material="ice")
        >>> print(ice.ok, ice.front.shape)
        True (31,)
        >>> print(f"{ice.front[-1]:.2f} m, {ice.wall_flux[-1]:.0f} W/m²")
        0.60 m, 36 W/m²
    """

    front: Float[Array, " time"]
    speed: Float[Array, " time"]
    wall_flux: Float[Array, " time"]
    wall_temperature: Float[Array, " time"]
    ok: Bool[Array, ""]
    error: Float[Array, ""]
    steps: Int[Array, ""]
    status: Int[Array, ""]
    scheme: Scheme
    _setup: Setup
    held: Bool[Array, " time"]
    time_held: Float[Array, ""]
    stored_energy: Float[Array, " time"] | None
    supplied_energy: Float[Array, " time"] | None
    _context: Any = static(None, hidden=True)
    """What a `Case` adds to a result: its dates, and notes on how the input was read."""
    ablated: Float[Array, " time"] | None = None
    _cover: Cover | None = None
    _dates: IceDates | None = None

    @property
    def times(self) -> Float[Array, " time"]:
        """The output times, in s."""
        return snapshot(self._setup.times)

    @property
    def material(self) -> Material | None:
        """The material of the growing layer, or None if the problem is dimensionless."""
        return self._setup.material

    @property
    def far(self) -> FarPhase | None:
        """The phase beyond the front, or None if the problem has no `FarPhase`."""
        return self._setup.far

    @property
    def geometry(self) -> Geometry | None:
        """The shape of the body, or None for a slab."""
        return self._setup.geometry

    @property
    def messages(self) -> list[str]:
        """What went wrong and what to change. A batch lists each distinct failure once."""
        failures = (Status(code) for code in np.unique(self.status) if code)
        return [
            self._setup.wall.wrong_sign if code == Status.WRONG_SIGN else code.message
            for code in failures
        ]

    def front_at(self, t: ArrayLike) -> Array:
        r"""Interpolate the front between the output times.

        This is cubic Hermite interpolation from `front` and `speed`, and solves nothing. Its error
        falls as the fourth power of the spacing of `times`, and it is exact for growth as
        $\sqrt{t}$. So `times` must be close enough to show the front's shape: `ok` does not cover
        this error. `read` solves again instead.

        Args:
            t: Times of any shape, in s, within the span of `times`. They may be dates if `times`
                were dates.

        Returns:
            The thickness of the layer, in m, with the shape of `t`.

        Raises:
            InputError: If a time is outside the span. Under tracing, such a time gives NaN.

        Examples:
            The thickness of ice after six hours, from daily output:

            >>> import numpy as np
            >>> import jstefan
            >>> times = np.linspace(0, 30 * 86400, 31)
            >>> ice = jstefan.solve(jstefan.Temperature(-10.0), times, material="ice")
            >>> print(f"{ice.front_at(6 * 3600):.3f}")
            0.054
        """
        t = _checked_times(self._seconds(t), self.times, self.front.dtype)
        return _each_member(_front_at, (self.times, self.front, self.speed), self.front, t)

    def time_to(self, thickness: Any = None, *, melt_fraction: Any = None) -> Array:
        """Find the time at which the front first reaches a thickness, or the body a melt fraction.

        Give one of the two arguments. This solves again to locate the moment, and can be
        differentiated. If the front passes the thickness and comes back, the visit can be missed
        when it is shorter than both the spacing of `times` and 1/512 of their span.

        Args:
            thickness: One thickness or an array of them, in m. One below the initial thickness asks
                when the layer has shrunk to it. If the growing phase is a melt that runs off by
                ablation, and so has no thickness, this is the depth ablated. The default is None,
                for use with `melt_fraction`.
            melt_fraction: The liquid share of the volume to reach, from 0 to 1. So 0.1 asks when
                90 % is frozen, and 0 when all is. The body must end, and have one material with a
                sharp melting point besides any inert layers, and no ablation. The default is None,
                for use with `thickness`.

        Returns:
            The time, in s on the clock of `times`, with the shape of the argument. If `times` are
            dates, it counts from the first date.

        Raises:
            InputError: If the front does not reach the thickness within `times`. Under tracing and
                for a batch, the time is infinite instead.

        Examples:
            The number of days until the ice is 0.3 m thick:

            >>> import numpy as np
            >>> import jstefan
            >>> times = np.linspace(0, 30 * 86400, 31)
            >>> ice = jstefan.solve(jstefan.Temperature(-10.0), times, material="ice")
            >>> print(f"{ice.time_to(0.3) / 86400:.1f}")
            7.6
        """
        if (thickness is None) == (melt_fraction is None):
            raise InputError("Give one of `thickness` and `melt_fraction`.")
        name = "thickness" if melt_fraction is None else "melt_fraction"
        given = self._in_si(name, thickness) if melt_fraction is None else melt_fraction
        wanted = as_floats(given, name)
        require_finite(wanted, name)
        found, course = self._first_times(wanted, name == "melt_fraction")
        if not is_traced(found) and np.ndim(self.front) == 1 and np.isinf(found).any():
            missed, values = np.broadcast_to(wanted, found.shape)[np.isinf(found)][0], course()
            raise InputError(
                f"The {'front' if melt_fraction is None else 'melt fraction'} does not get to "
                f"{missed:g} within `times`: it stays between {np.nanmin(values):g} and "
                f"{np.nanmax(values):g}. Solve for longer, or check the unit."
            )
        return found

    def _first_times(self, wanted: Array, of_fraction: bool) -> tuple[Array, Callable[[], Array]]:
        """When the front or the melt fraction gets to `wanted`, and a function for its values."""
        front = self._progress
        if not of_fraction:
            found = _each_member(first_crossing, (*self._state, front), front, wanted)
            return found, lambda: front
        self._require_an_end()
        found = _each_member(_fraction_crossing, (*self._state, front), front, wanted)
        return found, lambda: self.melt_fraction

    @property
    def _progress(self) -> Any:
        """`front`, or `ablated` if the melt runs off and `front` stays 0."""
        return self.ablated if self._setup.ablates == "far" else self.front

    def temperature(self, x: ArrayLike, t: ArrayLike) -> Array:
        """Evaluate the temperature field $T(x, t)$.

        Each call solves the problem once more, unless a solution of `Enthalpy` has kept its
        temperature profiles. So ask for all points in one call. For a grid, give `t` its own axis,
        as in `t[:, None]`.

        With no far phase, a point beyond the front is at the melting point. With ablation, a point
        that the receding wall has passed has the wall's temperature.

        Args:
            x: Distances from the wall, in m. With ablation they count from its first position.
            t: Times, in s, within the span of `times`. They may be dates if `times` were dates.

        Returns:
            The temperature, in °C, in the shape to which `x` and `t` broadcast.

        Raises:
            InputError: If a point is outside the body, or a time outside the span. Under tracing,
                such a point gives NaN.

        Examples:
            The temperature 0.1 m and 0.5 m below the surface, after 10 and 30 days. At 10 days the
            deeper point is still in the water:

            >>> import numpy as np
            >>> import jstefan
            >>> times = np.linspace(0, 30 * 86400, 31)
            >>> ice = jstefan.solve(jstefan.Temperature(-10.0), times, material="ice")
            >>> field = ice.temperature(np.array([0.1, 0.5]), times[[10, 30], None])
            >>> print(np.asarray(field).round(1))
            [[-7.1  0. ]
             [-8.3 -1.6]]
        """
        x = self._in_si("x", x)
        require_within(x, self.far, self.geometry)
        return evaluate_field(
            _temperature, self._state, self.times, self.front, x, self._seconds(t)
        )

    def fronts(self, t: ArrayLike | None = None, temperature: ArrayLike | None = None) -> Array:
        """Locate every front, or every crossing of an isotherm, in a solution of `Enthalpy`.

        Ground that freezes and thaws can have several fronts at once, whereas `front` is only the
        total thickness of the growing phase. A zone that is thinner than about two cells is not
        listed.

        Args:
            t: Times of any shape, in s, within the span of `times`. The default, None, is `times`.
            temperature: The temperature of an isotherm to locate instead, in °C. The default, None,
                locates the boundaries between the phases.

        Returns:
            The depths of the first six fronts from the wall, in m, padded with NaN. The shape is
            that of `t` with a last axis of length 6.

        Raises:
            InputError: If the scheme is not `Enthalpy`, or a time is outside the span.

        Examples:
            Ice on a pond freezes for 20 days, and then melts from above. It has two fronts:

            >>> import numpy as np
            >>> import jstefan
            >>> times = np.linspace(0, 30 * 86400, 31)
            >>> wall = jstefan.Temperature(jstefan.Series(times[[0, 20, 21, 30]], [-10, -10, 5, 5]))
            >>> pond = jstefan.solve(wall, times, material="ice", scheme=jstefan.Enthalpy())
            >>> print(np.asarray(pond.fronts(times[-1])).round(2))
            [0.12 0.5   nan  nan  nan  nan]
        """
        self._require_enthalpy("fronts")
        t = (
            self._one_clock()
            if t is None
            else _checked_times(self._seconds(t), self.times, self.front.dtype)
        )
        temperature = self._in_si("temperature", temperature)
        degrees = None if temperature is None else as_floats(temperature, "temperature")
        return _each_member(phases.fronts, self._state, self.front, t, degrees)

    def liquid_fraction(self, x: ArrayLike, t: ArrayLike) -> Array:
        """Evaluate the liquid fraction inside the body, in a solution of `Enthalpy`.

        With a melting curve, such as the unfrozen water of a soil, the fraction follows the
        temperature. With a sharp melting point it changes from 0 to 1 within a cell or two.

        Args:
            x: Distances from the wall, in m.
            t: Times, in s, within the span of `times`. They may be dates if `times` were dates.

        Returns:
            The fraction, from 0 (solid) to 1 (liquid), in the shape to which `x` and `t` broadcast.

        Raises:
            InputError: If the scheme is not `Enthalpy`, a point is outside the body, or a time is
                outside the span.

        Examples:
            Ice on a pond freezes for 20 days, and then melts from above. That leaves meltwater, ice
            and the water below:

            >>> import numpy as np
            >>> import jstefan
            >>> times = np.linspace(0, 30 * 86400, 31)
            >>> wall = jstefan.Temperature(jstefan.Series(times[[0, 20, 21, 30]], [-10, -10, 5, 5]))
            >>> pond = jstefan.solve(wall, times, material="ice", scheme=jstefan.Enthalpy())
            >>> liquid = pond.liquid_fraction(np.array([0.02, 0.3, 0.6]), times[-1])
            >>> print(np.asarray(liquid).round(2))
            [1. 0. 1.]
        """
        self._require_enthalpy("liquid_fraction")
        x = self._in_si("x", x)
        require_within(x, self.far, self.geometry)
        return evaluate_field(
            phases.liquid_fraction, self._state, self.times, self.front, x, self._seconds(t)
        )

    @property
    def melt_fraction(self) -> Array:
        """The liquid share of the volume that can melt, from 0 to 1 at each time.

        The body must end, at a far end or at its centre. Layers with no latent heat do not count,
        nor do those that stay in one phase while another changes, such as a metal mould. What
        has ablated counts as molten.
        """
        self._require_an_end()
        return _each_member(melt_fraction, (*self._state, self.front, self.ablated), self.front)

    def _require_an_end(self) -> None:
        layers, known = self._setup.layers, not is_traced(self.far, self.geometry)
        endless = known and np.any(extent_of(self.far, self.geometry) == np.inf)
        if endless and not (layers and layers[-1]._inert):
            raise InputError("The body has no end, and so no melt fraction. Give `far.length`.")

    def deepest(self, edges: ArrayLike | None = None) -> Array:
        """Find each year's greatest depth of thaw or of frost, in a solution of `Enthalpy`.

        The depth is that of the bottom of the uppermost zone of the growing phase. It counts from
        the wall, and so includes any inert layers, which `front` does not. For a material that
        grows by thawing, its yearly maximum is the active-layer thickness. For a material that
        grows by freezing, it is the frost depth. Each period is sampled at 366 even times.

        With a melting curve this solves again, on six staggered grids, and takes their mean, so
        that the depth has a smooth gradient.

        Args:
            edges: The times, in s, that bound the periods. With the default, None, the periods are
                years of 365.25 days from the start, of which the last may be short. A dimensionless
                problem then has one period. Give `edges` if `times` are traced.

        Returns:
            The greatest depth in each period, in m. Shape `(period,)`.

        Raises:
            InputError: If the scheme is not `Enthalpy`, or an edge is outside the span of `times`.

        Examples:
            Ice on a pond freezes for 20 days, and then melts from above. Its base reaches this
            depth:

            >>> import numpy as np
            >>> import jstefan
            >>> times = np.linspace(0, 30 * 86400, 31)
            >>> wall = jstefan.Temperature(jstefan.Series(times[[0, 20, 21, 30]], [-10, -10, 5, 5]))
            >>> pond = jstefan.solve(wall, times, material="ice", scheme=jstefan.Enthalpy())
            >>> print(np.asarray(pond.deepest()).round(1))
            [0.5]
        """
        self._require_enthalpy("deepest")
        if edges is None:
            times = self._one_clock()
            if is_traced(times):
                raise InputError("The times are traced, so their years are unknown. Give `edges`.")
            edges = year_edges(times, self.material is not None)
        edges = _checked_times(as_axis(self._seconds(edges), "edges"), self.times, self.front.dtype)
        t = edges[:-1, None] + (edges[1:] - edges[:-1])[:, None] * np.linspace(0, 1, 366)
        return _each_member(phases.deepest, self._state, self.front, t)

    def _require_enthalpy(self, name: str) -> None:
        if not isinstance(self.scheme, Enthalpy):
            raise InputError(
                f"{type(self.scheme).__name__} follows one front, which is `front`. For `{name}`, "
                "solve with scheme=jstefan.Enthalpy()."
            )

    def _one_clock(self) -> Any:
        """The times, and in a batch those of its first member."""
        return self._setup.times[(0,) * (self.front.ndim - 1)]

    def read(self, t: ArrayLike) -> Readings:
        """Evaluate the front, the wall and the temperatures at other times, from one solve.

        Use this to compare a model with measurements. Unlike `front_at`, it has the full accuracy
        of the scheme at any time.

        Args:
            t: Times in any order, in s, within the span of `times`. An array with several axes is
                flattened. They may be dates if `times` were dates.

        Returns:
            Readings with the fields `front` (m), `wall_flux` (W/m²), `wall_temperature` (°C) and
            `ablated` (m, or None), each with one value for each time. Their method `temperature(x)`
            takes distances from the wall, in m, and gives °C in the shape `(time, depth)`.

        Raises:
            InputError: If a time is outside the span. Under tracing, such a time gives NaN.

        Examples:
            The thickness, and the temperature at a depth of 0.1 m, after 7.5 and 22.5 days:

            >>> import numpy as np
            >>> import jstefan
            >>> times = np.linspace(0, 30 * 86400, 31)
            >>> ice = jstefan.solve(jstefan.Temperature(-10.0), times, material="ice")
            >>> readings = ice.read(np.array([7.5, 22.5]) * 86400)
            >>> print(np.asarray(readings.front).round(2))
            [0.3  0.52]
            >>> print(np.asarray(readings.temperature(0.1))[:, 0].round(1))
            [-6.6 -8. ]
        """
        t = jnp.ravel(_checked_times(self._seconds(t), self.times, self.front.dtype))
        return _each_member(read, self._state, self.front, t)

    def tuned(self, tolerance: float) -> Scheme:
        """Find the cheapest scheme that solves this problem to a tolerance.

        The default schemes suit any problem, and so cost more than most problems need. For a batch,
        a fit or a training loop, solve one typical problem, tune on it, and pass the result to
        `solve` as `scheme`. A solve with that scheme is `ok` on this problem and on similar ones,
        and is not `ok` on a problem that is too hard for it.

        For `Spectral` this chooses `modes`, `stages`, `steps` and `grading`. The steps are fixed,
        unless adaptive steps are cheaper, as they are where the wall jumps. For `Enthalpy` it
        chooses `cells` and `steps`. The settings are predicted, and then confirmed against a finer
        solve, which takes a few compilations. Any other scheme is returned as it is, if its error
        estimate is within the tolerance.

        Call this outside `jit`, `vmap` and `grad`. If the solution is a batch, the scheme is tuned
        for up to eight of its most different members.

        Args:
            tolerance: The relative error that the front may have at `times`, between 0 and 1. It
                may be tighter than the tolerance of this solve. With `Enthalpy` it is relative to
                how far the front moves. Fluxes, temperatures and gradients are less accurate than
                the front.

        Returns:
            A scheme of the same class as this solution's.

        Raises:
            InputError: If the solution is traced or not `ok`, or the tolerance cannot be reached.

        Examples:
            Tune on a surface at −10 °C, and use the scheme at −15 °C:

            >>> import numpy as np
            >>> import jstefan
            >>> times = np.linspace(0, 30 * 86400, 31)
            >>> ice = jstefan.solve(jstefan.Temperature(-10.0), times, material="ice")
            >>> scheme = ice.tuned(1e-3)
            >>> wall = jstefan.Temperature(-15.0)
            >>> colder = jstefan.solve(wall, times, material="ice", scheme=scheme)
            >>> print(f"{colder.front[-1]:.2f}", colder.ok)
            0.73 True
        """
        from .tuning.entry import tuned  # Tuning solves, and solving imports this module.

        return tuned(self, tolerance)

    @property
    def _state(self) -> tuple[Scheme, Setup]:
        """The scheme and the problem, from which the methods solve again."""
        # The course (the stored steps of `Enthalpy`) is not a field of the pytree, so it is dropped
        # when a solution is returned from `jit` or `vmap`.
        course = self.__dict__.get("_course")
        scheme = self.scheme if course is None else self.scheme.knowing(course)
        return scheme, self._setup.nameless()

    def _with_context(self, context: Any) -> "Solution":
        known = copy.copy(self)
        known.__dict__["_context"] = context
        return known

    def __repr__(self) -> str:
        if is_traced(self.front, self.times) or np.ndim(self.front) != 1:
            return f"Solution(front of shape {np.shape(self.front)})"
        time, length, flux, degrees = (" s", " m", " W/m²", " °C") if self.material else ("",) * 4

        def ends(values: Array, unit: str) -> str:
            return f"{values[0]:.6g} → {values[-1]:.6g}{unit}"

        verdict = f"ok, estimated front error {self.error:.0e}" if self.ok else "not ok"
        span = f"{self._moment(self.times[0], '')} → {self._moment(self.times[-1], time)}"
        lines = [
            f"Solution at {self.front.size} times, {span} ({verdict})",
            f"  front             {ends(self.front, length)}",
            f"  wall flux         {ends(self.wall_flux, flux)}",
            f"  wall temperature  {ends(self.wall_temperature, degrees)}",
        ]
        if self._cover is not None:
            lines.append(f"  thickest ice      {np.max(self.front):.6g}{length}")
            for name, dates in ("ice-on ", self.ice_on), ("ice-off", self.ice_off):
                found = [self._moment(each, time) for each in dates[np.isfinite(dates)]]
                shown = found if len(found) < 4 else [found[0], "…", found[-1]]
                lines += [f"  {name}           {', '.join(shown)}"] * bool(found)
        elif np.max(self.front) > max(self.front[0], self.front[-1]):
            lines.insert(2, f"  greatest front    {np.max(self.front):.6g}{length}")
        if self.time_held > 0:
            held = f"{self.time_held / 3600:.3g} h" if self.material else f"{self.time_held:.3g}"
            lines.append(f"  held at the melting point for {held}")
        return self._with_remarks(lines)


def year_edges(times: Any, physical: bool) -> np.ndarray:
    """The edges of the years that begin at `times[0]`. The last year may be short.

    If the problem is not `physical` but dimensionless, the whole span is one period.
    """
    year = YEAR if physical else np.inf
    count = max(int(np.ceil((times[-1] - times[0]) / year - 0.01)), 1)
    return np.array([times[0], *(times[0] + year * np.arange(1, count)), times[-1]])


def evaluate_field(function: Any, state: Any, times: Any, values: Array, x: Any, t: Any) -> Array:
    """Check the points, and call `function(state, x, t)` for each batch member of `values`."""
    x = as_floats(x, "x")
    require_finite(x, "x")
    if not is_traced(x) and np.any(x < 0):
        raise InputError("x is negative, which is behind the wall. Give distances from it.")
    return _each_member(function, state, values, x, _checked_times(t, times, values.dtype))


def require_within(x: Any, far: FarPhase | None, geometry: Geometry | None) -> None:
    """Raise `InputError` if a concrete depth `x` lies beyond the end of the body."""
    end = extent_of(far, geometry)
    if not is_traced(x, end) and np.any(as_floats(x, "x") > np.max(end) * (1 + 1e-6)):
        raise InputError(
            f"x lies beyond the far end or the centre, at {np.max(end):g}. Ask within it."
        )


def _checked_times(t: Any, times: Any, dtype: np.dtype) -> Any:
    t = as_floats(t, "t")
    require_finite(t, "t")
    if not is_traced(t, times):
        times = np.asarray(times)
        first, last = np.max(times[..., 0]), np.min(times[..., -1])
        slack = 4 * np.finfo(dtype).eps * max(abs(first), abs(last))
        if np.any((t < first - slack) | (t > last + slack)):
            raise InputError(
                f"t lies outside the interval of `times`, {first:g} to {last:g}. "
                "Ask within it, or give `times` that span it."
            )
    return t


def _each_member(function: Any, state: Any, values: Array, *points: Any) -> Any:
    """Call `function(state, *points)`, mapped over all axes of `values` but the last."""

    def member(state: Any) -> Array:
        return function(state, *points)

    for _ in values.shape[:-1]:
        member = jax.vmap(member)
    return member(state)


def _fraction_crossing(state: tuple[Scheme, Setup, Array], fraction: Array) -> Array:
    found = first_crossing(state, front_at_fraction(state[1], fraction))
    return jnp.where((fraction < 0) | (fraction > 1), jnp.inf, found)


@Compiled
def _front_at(state: tuple[Array, Array, Array], t: Array) -> Array:
    first, last = state[0][0], state[0][-1]
    slack = 4 * jnp.finfo(t.dtype).eps * jnp.maximum(jnp.abs(first), jnp.abs(last))
    within = (t >= first - slack) & (t <= last + slack)
    t = jnp.where(t < first, first, jnp.where(t > last, last, t))
    return jnp.where(within, interpolate_front(*state, t), jnp.nan)


@Compiled
def _temperature(state: tuple[Scheme, Setup], x: Array, t: Array) -> Array:
    scheme, setup = state
    problem, scales = setup.scaled()
    elapsed, slack = scales.elapsed(t), 1e-6
    within = (elapsed >= -slack) & (elapsed <= 1 + slack) & (x >= 0)
    elapsed = jnp.where(elapsed < 0, 0, jnp.where(elapsed > 1, 1, elapsed))
    depth = x / scales.length
    field = scheme.temperatures(problem, elapsed, depth)
    if problem.body is not None and problem.body.extent is not None:
        within &= depth <= problem.body.extent * (1 + slack)
    given = not setup.wall.fixes_temperature or setup.initial.temperature is not None
    if given and scheme.keeps_the_start:
        # At the start, report the given profile, and not the scheme's approximation to it.
        field = jnp.where(elapsed == 0, problem.initial_field(depth), field)
    return jnp.where(within, scales.degrees(field), jnp.nan)
