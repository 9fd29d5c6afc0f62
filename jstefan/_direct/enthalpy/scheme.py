"""The public scheme `Enthalpy`: its settings, their refinement, and the checks on a solve."""

import dataclasses
import itertools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ..._compile.tracing import is_traced
from ..._messages import InputError
from ..._problem.body import UNIT
from ..._problem.far import FarPhase, extent_of
from ..._problem.functions import Constant
from ..._problem.layers import Layer, require_filling
from ..._problem.problem import Problem, Setup, stall_status, value_status
from ..._problem.properties import strata_status
from ..._problem.pytree import pytree, static
from ..._problem.status import Status, first_failure
from ..scheme import Scheme, Trajectory
from . import limits
from .column import GONE, GridRecord
from .estimate import estimate_error, temperature_scale
from .forcing import edges_of, missed_detail, unfolded
from .fronts import between_nodes, front_between_steps, gathered, nodes_at
from .grid import NodeGrid, lay_out
from .run import BLOCK, GridCourse, march_grid
from .sharing import Stretch, share_out

STEPS, CYCLES, DAY = 512, 8, 86_400.0
REFINED_WORK = 2**27
"""Automatic refinement stops at this many cells times steps, including those of a spin-up."""
MOST_DOUBLINGS = 3
"""How often the cells and steps may be doubled. At second order, that cuts the error 64-fold."""
KEPT = 2**20
"""Up to this many cells times steps, a solution keeps its profiles, so that reading them needs no
second solve. Inside a caller's `jit` they cost nothing unless they are read. There, a run of more
than `BLOCK` steps keeps none, or the memory of its gradient would grow with its steps."""


class CheckedCourse(NamedTuple):
    """The record of a solve, with its estimated error and its status."""

    record: GridRecord
    error: Float[Array, ""]
    status: Array


@pytree
class Enthalpy(Scheme):
    r"""The enthalpy method in one dimension: any number of fronts, layers and melting curves.

    Give it as the `scheme` of `solve` where fronts appear, merge or vanish, as in ground that
    freezes and thaws each year, or where a material melts over a range of temperatures. It is the
    default if `material` is a list of `Layer`s. For a single front, `Spectral` is more accurate.

    It tracks no front, but solves for the enthalpy $H$, in J/m³, on a fixed grid:

    $$\frac{∂H}{∂t} = ∇ · (k \, ∇T), \qquad H = ∫ ρ c \, dT + ρ L f$$

    Here $T$ is the temperature, $k$ the conductivity, $ρ$ the density, $c$ the specific heat, $L$
    the latent heat and $f$ the liquid fraction. With `material=None`, all is dimensionless and
    $k = ρ = c = L = 1$. Finite volumes in space and implicit BDF2 steps in time are both of second
    order, and conserve heat. The latent heat of a sharp front is shared between neighbouring
    nodes, so that the front and its gradients do not move in a staircase.

    The solution's `front` is the total thickness of the growing phase, as if it were gathered at
    the wall. The solution also has `fronts`, `deepest`, `liquid_fraction`, `stored_energy` and
    `supplied_energy`. There is no single front for a `front_flux` to act on, so give such heat as
    the `boundary` of a `FarPhase`.

    Settings that are left as None are refined as needed, but only if the inputs of `solve` are
    concrete, and so not under `jit`, `vmap` or `grad`.

    Args:
        cells: The number of cells across the whole body, from 8 to 100,000. The default, None,
            starts from about 256, and doubles them up to three times while the error is above
            `tolerance`.
        step: The time step, in the unit of `times` (s with a material). It needs concrete `times`.
            Without `spin_up`, the first few steps are split into shorter ones. The default, None,
            leaves the choice to `steps`. Do not give both.
        steps: The number of time steps, from 2 to 5 million. The default, None, starts from 512,
            two for each day or two for each interval of a `Series` at the wall or the far end,
            whichever is most, and raises that number while the error is above `tolerance`.
        tolerance: The relative error above which `ok` is false. The error is estimated by solving
            again with half the cells and steps. The default is 0.01.
        spin_up: The period of the forcing, such as a year, in the unit of `times`. The first such
            period is repeated before the start, until the body is in a periodic state. The initial
            temperature is then only a first guess. It needs concrete `times`, and no `ablation`.
            The default, None, starts from the initial temperature as it is given.
        cycles: How often the spin-up repeats its period, from 2 to 10,000. The default, None,
            starts from 8, and raises that to 32 and 128 while the temperature still drifts.

    Raises:
        InputError: If a setting is out of range, or both `step` and `steps` are given. `solve`
            also refuses more than 10¹⁰ cells times steps.

    Examples:
        Water freezes for 20 days under a wall at −10 °C, and then thaws from the wall for 10 days
        at 5 °C. That leaves ice between two fronts, whose depths are in m:

        >>> import numpy as np
        >>> import jstefan
        >>> day = 86400.0
        >>> times = np.linspace(0, 30 * day, 31)
        >>> degrees = jstefan.Series(day * np.array([0, 20, 20, 30]), [-10.0, -10.0, 5.0, 5.0])
        >>> wall = jstefan.Temperature(degrees)
        >>> ice = jstefan.solve(wall, times, material="ice", scheme=jstefan.Enthalpy())
        >>> top, bottom = ice.fronts()[-1, :2]
        >>> print(f"from {top:.2f} to {bottom:.2f}, so {ice.front[-1]:.2f} thick")
        from 0.12 to 0.49, so 0.37 thick
    """

    cells: int | None = static(None)
    step: float | None = static(None)
    steps: int | None = static(None)
    tolerance: float = static(1e-2)
    spin_up: float | None = static(None)
    cycles: int | None = static(None)
    # What `suited` and `refined` settle on.
    _counts: tuple[Stretch, ...] = static((), hidden=True)  # The cells of each stretch.
    _steps: int = static(STEPS, hidden=True)
    _period_steps: int = static(0, hidden=True)
    _cycles: int = static(CYCLES, hidden=True)
    _doublings: int = static(0, hidden=True)
    # Set for one call by `keeping` and `knowing`.
    _keeps: bool = static(False, hidden=True)
    _course: CheckedCourse | None = dataclasses.field(default=None, repr=False)

    def __post_init__(self) -> None:
        for name, least in ("cells", 8), ("steps", 2), ("cycles", 2):
            if (count := getattr(self, name)) is None:
                continue
            if not isinstance(count, int | np.integer) or count < least:
                raise InputError(f"`{name}` is {count!r}. Give a whole number of at least {least}.")
            limits.require_within_limit(name, int(count))
        for name in "step", "tolerance", "spin_up":
            if (value := getattr(self, name)) is not None and not 0 < value < np.inf:
                raise InputError(f"`{name}` is {value}. Give a positive number.")
        if self.step and self.steps:
            raise InputError("Both `step` and `steps` are given. Leave one out.")

    @property
    def _cells(self) -> tuple[int, ...]:
        """The cells of each layer."""
        return tuple(itertools.chain(*self._counts))

    @property
    def _spin_up_steps(self) -> int:
        return self._period_steps * int(self.cycles or self._cycles)

    def suited(self, setup: Setup) -> tuple["Enthalpy", Setup]:
        setup = _completed(setup)
        assert setup.layers is not None
        if self.spin_up and setup.ablation:
            raise InputError(
                "A body that ablates never repeats a cycle. Leave out `spin_up` or `ablation`."
            )
        if len(self._cells) == len(setup.layers):
            return self, setup
        span = None if is_traced(setup.times) else float(setup.times[-1] - setup.times[0])
        if span is None and (self.step or self.spin_up):
            raise InputError(
                f"`{'step' if self.step else 'spin_up'}` needs concrete times, but these are "
                "traced. Keep the times out of the arguments of the jitted function."
                + " Or give `steps` in its place."
                * bool(self.step)
            )
        steps = int(self._count_steps(setup, span))
        if self.spin_up and span and self.spin_up > span * (1 + 1e-9):
            raise InputError(
                f"`spin_up` is {self.spin_up:g}, longer than the {span:g} that the times span. "
                "Give the period of the forcing, and times that cover it."
            )
        period = 2 * math.ceil(steps * self.spin_up / span / 2) if self.spin_up and span else 0
        stretches = share_out(setup, self.cells and int(self.cells), span, 1 / steps)
        suited = dataclasses.replace(self, _counts=stretches, _steps=steps, _period_steps=period)
        limits.require_bounded_work(sum(suited._cells), steps, suited._spin_up_steps)
        return suited, setup

    def _count_steps(self, setup: Setup, span: float | None) -> int:
        if self.steps:
            return self.steps
        if self.step and span:
            limits.require_few_steps(self.step, span)
            return max(math.ceil(span / self.step * (1 - 1e-12)), 2)
        walls = [setup.wall, *([setup.far.boundary] if setup.far else [])]
        points = [s.breaks for wall in walls for s in wall.signals if s.breaks is not None]
        if span is not None and not is_traced(points):
            points = [each[(each >= setup.times[0]) & (each <= setup.times[-1])] for each in points]
        days = math.ceil(span / DAY) if span and setup.material else 0
        wanted = [STEPS, min(2 * days, 2**17), *(2 * (np.shape(each)[-1] - 1) for each in points)]
        return min(max(wanted), limits.MOST["steps"])

    def refined(self, status: Status) -> "Enthalpy | None":
        finer, open_steps = self, not (self.step or self.steps)
        if status == Status.NOT_PERIODIC and not self.cycles and self._cycles < 128:
            finer = dataclasses.replace(self, _cycles=4 * self._cycles)
        elif status == Status.LONG_STEPS and open_steps and self._steps <= 2**16:
            finer = self._multiplied(1, 4)
        elif status == Status.COARSE_GRID and self._doublings < MOST_DOUBLINGS:
            finer = self._multiplied(1 if self.cells else 2, 2 if open_steps else 1)
            if finer != self:
                finer = dataclasses.replace(finer, _doublings=self._doublings + 1)
        work = sum(finer._cells) * (finer._steps + finer._spin_up_steps)
        return None if finer == self or work > REFINED_WORK or finer._steps > 2**20 else finer

    def _multiplied(self, in_space: int, in_time: int) -> "Enthalpy":
        return dataclasses.replace(
            self,
            _counts=tuple(tuple(in_space * n for n in each) for each in self._counts),
            _steps=in_time * self._steps,
            _period_steps=in_time * self._period_steps,
        )

    def grid(self, problem: Problem, coarsening: int = 1, shift: Any = 0.0) -> NodeGrid:
        """The nodes, with `coarsening` times fewer cells and moved by `shift` cells."""
        stretches = tuple(tuple(n // coarsening for n in each) for each in self._counts)
        return lay_out(problem, stretches, 1 / self._steps, shift)

    def keeping(self, staged: bool) -> "Enthalpy":
        fits = sum(self._cells) * self._steps <= KEPT and not (staged and self._edges.size > BLOCK)
        return dataclasses.replace(self, _keeps=True) if fits else self

    def knowing(self, course: Any) -> "Enthalpy":
        return dataclasses.replace(self, _course=course)

    @property
    def _edges(self) -> np.ndarray:
        # Heat crosses a thin shell far sooner than anything else happens, so a body of several
        # stretches starts with shorter steps.
        return edges_of(self._steps, not self.spin_up, 80 if len(self._counts) > 1 else 40)

    def _checked_course(self, problem: Problem, grid: NodeGrid, whole: bool) -> CheckedCourse:
        """Solve, then estimate the error and the status. `whole` keeps every profile."""
        if whole:
            limits.require_bounded_memory(sum(self._cells), self._steps)
        edges: Any = self._edges
        fixed: Any = lax.stop_gradient(problem)
        # The nodes that both grids have: the wall, and a few more to compare.
        own = np.concatenate([np.arange(count + 1) % 2 == 0 for count in self._cells])
        compared = np.unique(np.linspace(0, own.sum() - 1, 12).astype(int))
        kept = np.flatnonzero(own)[compared]
        course = self._march(problem, grid, edges, kept, 1, whole)
        shared = np.unique(np.append(np.arange(0, len(edges), 2), len(edges) - 1))
        rough = self._march(fixed, self.grid(fixed, 2), edges[shared], compared, 2)

        record, edges = course.record, unfolded(edges)
        fine = record._replace(profile=None, shares=None)
        fine = lax.stop_gradient(fine)
        extremes = jnp.stack([jnp.min(fine.u), jnp.max(fine.u)])
        level, scale = temperature_scale(extremes)
        marches = jax.tree.map(lambda each: each[shared], fine), rough.record
        restarts = len(self._counts) > 1
        error = estimate_error(
            fixed.body, lax.stop_gradient(grid), edges[shared], marches, scale, restarts
        )
        detail = missed_detail(fixed, edges, level) / 4
        drift = lax.stop_gradient(course.drift) / scale
        probes = jnp.concatenate([edges[1:], (edges[1:] + edges[:-1]) / 2])
        invalid = value_status(
            fixed, probes, fixed.initial_profile(jnp.linspace(0, 1, 33)), either_sign=True
        )
        faulty, fault = strata_status(fixed.body, extremes), fine.fault[jnp.argmax(fine.fault > 0)]
        molten = fixed.body.ablates == "far" and fine.u[0, 0] > 1e-6
        status = first_failure(
            (invalid != Status.OK, invalid),
            (~jnp.isfinite(jnp.sum(fine.u[0])), Status.NOT_FINITE),
            (jnp.any(fixed.front_flux(probes) != 0), Status.NO_FRONT_FLUX),
            (molten, Status.WRONG_FAR),
            (fault == GONE, Status.ABLATED_AWAY),
            (faulty != Status.OK, faulty),
            (fault != 0, stall_status(problem)),
            (detail > self.tolerance, Status.LONG_STEPS),
            (drift > self.tolerance / 4, Status.NOT_PERIODIC),
            (~(error <= self.tolerance), Status.COARSE_GRID),
        )
        return CheckedCourse(record, error + detail + drift, status)

    def integrate(
        self,
        problem: Problem,
        times: Float[Array, " time"],
        *,
        profiles: bool = False,
        shift: Any = None,
    ) -> Trajectory:
        """Solve up to t = 1, and report at `times`. `shift` staggers the grid, as in `lay_out`."""
        body, grid = problem.body, self.grid(problem, shift=0.0 if shift is None else shift)
        assert body is not None
        course = self._course if shift is None else None
        course = course or self._checked_course(problem, grid, profiles or self._keeps)
        record, edges = course.record, unfolded(self._edges)
        start = body.shell if body.shell_layers else record.lost
        front, (after, share) = (
            gathered(grid, body.geometry, record.grown, start),
            _steps_at(edges, times),
        )

        def at_times(values: Any) -> Array:
            weight = share.reshape(-1, *[1] * (values.ndim - 1))
            return values[after - 1] + weight * (values[after] - values[after - 1])

        wall, rows = problem.wall, [record.profile, record.shares]
        flux, temperature = at_times(record.wall_flux), at_times(record.u[:, 0])
        rows += [] if record.lost is None else [record.lost[:, None]]
        return Trajectory(
            front_between_steps(front, edges, after, share),
            at_times(jnp.gradient(front, edges)),
            wall.at(times).drive if wall.fixes_flux else flux,
            wall.at(times).drive if wall.fixes_temperature else temperature,
            jnp.hstack([at_times(each) for each in rows]) if profiles else None,
            course.error,
            jnp.int32(edges.size - 1),
            course.status,
            energies=(at_times(record.stored), at_times(record.supplied)),
            ablated=None if record.lost is None else at_times(record.lost),
            course=course if self._keeps else None,
        )

    def temperatures(self, problem: Problem, times: Array, x: Array) -> Array:
        """u at the depths `x` and at `times`. If the depths are few, only the nodes beside them are
        recorded, and no error is estimated."""
        grid, edges = self.grid(problem), self._edges
        if 2 * x.size > grid.depths.size or (problem.body and problem.body.ablates):
            return super().temperatures(problem, times, x)
        node, part = nodes_at(grid, x)
        if self._course is None:
            u = self._march(problem, grid, edges, jnp.append(node - 1, node), 1).record.u
        else:
            u = jnp.asarray(self._course.record.profile)[:, jnp.append(node - 1, node)]
        u = u[:, : x.size] + part.ravel() * (u[:, x.size :] - u[:, : x.size])
        (after, share), column = (
            _steps_at(unfolded(edges), times),
            np.arange(x.size).reshape(x.shape),
        )
        u = u[after - 1, column] + share * (u[after, column] - u[after - 1, column])
        return _beyond_the_grid(problem, grid, u, x)

    def _march(
        self,
        problem: Problem,
        grid: NodeGrid,
        edges: Any,
        kept: Any,
        coarsening: int,
        whole: bool = False,
    ) -> GridCourse:
        spin_up = None
        if self.spin_up:
            period = np.linspace(0, self.spin_up, self._period_steps // coarsening + 1)
            spin_up = jnp.minimum(period / problem.duration, 1), self.cycles or self._cycles
        return march_grid(problem, grid, unfolded(edges), kept, whole, spin_up)

    def field(self, problem: Problem, front: Array, profiles: Array, x: Array) -> Array:
        grid = self.grid(problem)
        lost = profiles[..., -1] if problem.body and problem.body.ablates else None
        u = between_nodes(grid, profiles[..., : grid.depths.size], x, lost)
        return _beyond_the_grid(problem, grid, u, x)

    @property
    def keeps_the_start(self) -> bool:
        return not self.spin_up


def _steps_at(edges: Array, times: Array) -> tuple[Array, Array]:
    """The edge after each time, and how far into its step the time is."""
    after = jnp.clip(jnp.searchsorted(edges, times), 1, edges.size - 1)
    return after, (times - edges[after - 1]) / (edges[after] - edges[after - 1])


def _beyond_the_grid(problem: Problem, grid: NodeGrid, u: Array, x: Array) -> Array:
    """`u`, with the initial temperature where `x` is below the grid of a semi-infinite body."""
    assert problem.body is not None and problem.body.far is not None
    return jnp.where(x > grid.depths[-1] * (1 + 1e-5), problem.body.far.temperature(x), u)


def _completed(setup: Setup) -> Setup:
    """`setup` with the layers and the far phase that this scheme needs, if it was given none."""
    material, far = setup.material or UNIT, setup.far
    drain, start = setup.front_flux, setup.initial
    if isinstance(drain, Constant) and not is_traced(drain) and drain.value != 0:
        raise InputError(Status.NO_FRONT_FLUX.message, "front_flux", status=Status.NO_FRONT_FLUX)
    if start.temperature is not None and start.front is None:
        raise InputError(
            "`initial.temperature` is that of the first layer, and there is no `initial.front`. "
            "Give a profile of the whole body as `far.temperature`."
        )
    layers = setup.layers or (Layer(material, other=far and far.material),)
    if far is None:
        curve = next(layer.melting for layer in layers if not layer._inert)
        far = FarPhase(
            None, curve.untouched(material.freezing) if curve else material.melting_temperature
        )
    inward = setup.geometry is not None and setup.geometry.inward
    if not (layers[-1]._fills or far._bounded or inward):
        far = FarPhase(far.material, far.temperature, sum(layer.thickness for layer in layers))
    require_filling(layers, extent_of(far, setup.geometry))
    return dataclasses.replace(setup, layers=layers, far=far)
