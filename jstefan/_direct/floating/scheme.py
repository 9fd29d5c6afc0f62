"""The public scheme `FloatingIce`: its settings, their refinement, and the checks on a solve."""

import dataclasses
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ..._compile.tracing import is_traced
from ..._messages import InputError
from ..._problem.arrays import require_count
from ..._problem.problem import Problem, Setup
from ..._problem.pytree import pytree, static
from ..._problem.status import Status
from ..._problem.weather import DAY
from ..scheme import Scheme, Trajectory
from .checks import estimate_error, status_of
from .readout import read_course, temperature_at
from .run import march_column
from .sampling import sample

STEPS, LAYERS_ON_WATER, LAYERS = 512, 4, 8
MOST_STEPS, MOST_DOUBLINGS = 2**22, 3


@pytree
class FloatingIce(Scheme):
    r"""Lake or sea ice with its snow, over well-mixed water, through any number of years.

    The water cools and freezes over, snow gathers and floods into snow ice, the ice melts from
    both sides and goes, and the water warms. This scheme is the default for any wall over `Water`,
    and for `Weather` on ice with no far phase. Give it as the `scheme` of `solve` to change its
    settings. It covers one level sheet: no `FarPhase`, geometry, layers or buoyancy.

    With the depth $x$ measured downwards, the ice's thickness $s$, which is `front`, follows

    $$ρ L \frac{ds}{dt} = k \frac{∂T}{∂x} - F - S - M$$

    where $k \, ∂T/∂x$ is the heat conducted up from the base, $F$ is `front_flux`, $S$ is the
    sunlight that gets through the ice, and $M$ is the heat that melts its top, all in W/m².
    $ρ L$ is the latent heat by volume. Snow that is pushed below the water line floods, and adds
    to $s$. Open water of depth $d$ and heat capacity $C$ by volume has the temperature $T_w$, with

    $$C d \frac{dT_w}{dt} = q + F$$

    until it reaches the melting point. Here $q$ is the heat into the surface, less what melts the
    falling snow. With `material=None` all is dimensionless, with $k = ρ L = 1$. Temperatures are
    then given and reported as $-T$, which is positive in the ice, and the wall cannot be `Weather`.

    The ice conducts and stores heat in a few equal layers, by implicit steps. The snow is a
    thermal resistance that stores no heat, and melts before the ice does. Freeze-up and break-up
    are located within their steps, so gradients carry from one winter to the next. There is no
    stratification, rain, pond or break-up by wind. Beside `front`, the solution has `snow`,
    `snow_ice`, `surface_temperature`, `water_temperature`, `ice_on` and `ice_off`.

    Args:
        layers: The number of layers in the ice, from 2 to 1024. The default, None, starts from 4
            over `Water`, and otherwise from 8.
        step: The time step, in the unit of `times` (s with a material). It needs concrete `times`.
            The default, None, leaves the choice to `steps`. Do not give both.
        steps: The number of time steps, from 4 to about 4 million. The default, None, starts from
            512, two for each day (four if an input is a Python function of time) or one for each
            interval of a `Series`, whichever is most.
        tolerance: The relative error above which `ok` is false. The error is a root mean square
            over the run, estimated by solving again with half the layers and steps. While it is
            too large, a `solve` with concrete inputs doubles the layers and steps that were left
            as None, up to three times. The default is 0.02.

    Raises:
        InputError: If a setting is out of range, or both `step` and `steps` are given.

    Examples:
        A pond that is 2 m deep starts at 4 °C, under air at −10 °C. This is the day on which it
        freezes over, and the thickness of its ice after a month, in m:

        >>> import numpy as np
        >>> import jstefan
        >>> times = np.linspace(0, 30 * 86400, 31)
        >>> air, water = jstefan.Convection(15.0, -10.0), jstefan.Water(2.0, 4.0)
        >>> hourly = jstefan.FloatingIce(step=3600.0)
        >>> pond = jstefan.solve(air, times, material="ice", far=water, scheme=hourly)
        >>> print(f"{pond.ice_on[0] / 86400:.1f} {pond.front[-1]:.2f}")
        2.2 0.45
    """

    layers: int | None = static(None)
    step: float | None = static(None)
    steps: int | None = static(None)
    tolerance: float = static(2e-2)
    # What `suited` and `refined` settle on.
    _layers: int = static(0, hidden=True)
    _steps: int = static(0, hidden=True)
    _other_steps: int = static(0, hidden=True)  # Of the second solve, for the error.
    _winters: int = static(0, hidden=True)
    _year: float = static(0.0, hidden=True)  # In days, if a case knows its calendar.
    _doublings: int = static(0, hidden=True)

    kinked = True
    """Its results have kinks as functions of its inputs, which a fit allows for."""

    def __post_init__(self) -> None:
        for name, least, most in ("layers", 2, 1024), ("steps", 4, MOST_STEPS):
            if getattr(self, name) is not None:
                require_count(getattr(self, name), name, least, most)
        for name in "step", "tolerance":
            if (value := getattr(self, name)) is not None and not 0 < value < np.inf:
                raise InputError(f"`{name}` is {value}. Give a positive number.")
        if self.step and self.steps:
            raise InputError("Both `step` and `steps` are given. Leave one out.")

    def suited(self, setup: Setup) -> tuple["FloatingIce", Setup]:
        others = setup.far, setup.geometry, setup.layers, setup.buoyancy
        melts = setup.material is not None and not setup.material.freezing
        if melts or any(each is not None for each in others):
            raise InputError(
                "`FloatingIce` covers one level sheet that freezes, on `Water` or on a liquid at "
                "its melting point. Leave out any `FarPhase`, geometry, layers and buoyancy, or "
                "use `Spectral()` or `Enthalpy()` without `Water`."
            )
        # Floating ice always ablates, which also marks the problem as more than a plain slab.
        setup = dataclasses.replace(setup, ablation=True)
        span = None if is_traced(setup.times) else float(setup.times[-1] - setup.times[0])
        if self._steps and span is None:
            return self, setup
        steps = natural = _natural_steps(setup, span)
        if self.step and span is None:
            raise InputError(
                "`step` needs concrete times, but these are traced. Keep the times out of the "
                "arguments of the jitted function, or give `steps` in its place."
            )
        if self.step and span:
            steps = max(math.ceil(span / self.step * (1 - 1e-12)), 4)
        steps = int(self.steps or steps)
        if steps > MOST_STEPS:
            raise InputError(
                f"The times would take {steps:,} steps, and the most is {MOST_STEPS:,}. Give a "
                "longer `step`, or check that the times are in seconds."
            )
        days = steps if span is None else span / DAY if setup.material else 0
        winters = math.ceil(days / 360) + 1 + (days == 0)
        if self._steps >= steps and self._winters >= winters and not self.step:
            return self, setup
        return dataclasses.replace(
            self,
            _layers=int(self.layers or (LAYERS if setup.water is None else LAYERS_ON_WATER)),
            _steps=steps,
            # If the steps are too long for the weather, still longer ones would miss the same
            # detail. The second solve then takes the steps that the weather needs.
            _other_steps=natural if natural > max(2 * steps, STEPS) else steps // 2,
            _winters=winters,
        ), setup

    def refined(self, status: Status) -> "FloatingIce | None":
        in_time, in_space = 1 if self.step or self.steps else 2, 1 if self.layers else 2
        spent = self._doublings == MOST_DOUBLINGS or in_time * self._steps > MOST_STEPS
        if status != Status.COARSE_ICE or spent or in_time == in_space == 1:
            return None
        return dataclasses.replace(
            self,
            _layers=in_space * self._layers,
            _steps=in_time * self._steps,
            _other_steps=in_time * self._other_steps,
            _doublings=self._doublings + 1,
        )

    def integrate(
        self, problem: Problem, times: Float[Array, " time"], *, profiles: bool = False
    ) -> Trajectory:
        sampled = [sample(signal, self._steps, times) for signal in problem.signals]
        course = march_column(problem, sampled, self._layers)
        fixed, fine, given = lax.stop_gradient((problem, course, sampled))
        if 2 * self._other_steps == self._steps:
            others = [each.paired() for each in given]
        else:
            others = [sample(each, self._other_steps, times) for each in fixed.signals]
        error = estimate_error(fine, march_column(fixed, others, self._layers // 2))
        # A rougher solve has four times the error at second order, and twice the error at first.
        error /= 2 if self._other_steps < self._steps else 1
        # A scheme that was sized for other times may have too few steps and winters for these.
        years = jnp.where(jnp.isfinite(fixed.season), fixed.duration / (360 * DAY), 0)
        judged = jnp.where(years > self._winters - 0.99, jnp.inf, error)
        status = status_of(fixed, fine, [each.means for each in given], judged, self.tolerance)
        values = [each.at_times for each in sampled]
        path = read_course(problem, course, times, values, self._winters, self._year)
        return path._replace(
            profiles=path.profiles if profiles else None, error=error, status=status
        )

    def field(self, problem: Problem, front: Array, profiles: Array, x: Array) -> Array:
        return temperature_at(front, profiles, x)

    @property
    def keeps_the_start(self) -> bool:
        return False


def _natural_steps(setup: Setup, span: float | None) -> int:
    """The default number of steps: an even number that resolves the inputs."""
    signals = [*setup.wall.signals, setup.front_flux]
    points = [each.breaks for each in signals if each.breaks is not None]
    if span is not None and not is_traced(points):
        first, last = jax.device_get(setup.times)[[0, -1]]
        points = [each[(each >= first) & (each <= last)] for each in map(np.asarray, points)]
    intervals = max((np.shape(each)[-1] - 1 for each in points), default=0)
    if span is None or setup.material is None:
        return max(STEPS, 2 * intervals)
    # A callable may hold a daily cycle, which the means of two half days can miss.
    daily = 4 if any(each.opaque for each in signals) else 2
    return max(STEPS, daily * math.ceil(span / DAY * (1 - 1e-12)), intervals + intervals % 2)
