"""The enthalpy scheme."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ..._compile.tracing import is_traced
from ..._problem.arrays import require_count
from ..._problem.body import UNIT
from ..._problem.far import FarPhase, extent_of
from ..._problem.functions import Constant
from ..._problem.layers import Layer, require_filling
from ..._problem.problem import Problem, Setup, value_status
from ..._problem.properties import strata_status
from ..._problem.pytree import pytree, static
from ..._problem.status import Status, first_failure
from ..scheme import Scheme, Trajectory
from .forcing import edges_of, missed_detail
from .fronts import between_nodes
from .grid import NodeGrid, lay_out, share_out
from .run import GridCourse, march_grid

CELLS, STEPS, CYCLES, DAY = 256, 512, 8, 86_400.0
MOST_WORK = 2**27
"""Cells times steps, beyond which a concrete call refines no further."""


@pytree
class Enthalpy(Scheme):
    """Any number of fronts, layers and melting curves, on a fixed grid. Of second order.

        ∂H/∂t = ∇·(k∇T),    H = ∫ρc dT + ρL·(the liquid fraction)

    `front` is the total thickness of the growing phase, as if it were gathered at the wall.

    Args:
        cells: Across the body. Left out it is 256, and a call with concrete inputs doubles it
            while the error is too large.
        step: The time step in the unit of `times`, or else
        steps: their number. With neither, there are 512, two for each day and two for each point
            of a `Series`, whichever is most, and a call with concrete inputs raises that.
        tolerance: `ok` is false above this relative error, which is estimated by solving again
            with half the cells and steps.
        spin_up: A period in the unit of `times`. The first such period is repeated before the
            start, until the body swings with it.
        cycles: How often. Left out it is 8, and a call with concrete inputs raises it.
    """

    cells: int | None = static(None)
    step: float | None = static(None)
    steps: int | None = static(None)
    tolerance: float = static(1e-2)
    spin_up: float | None = static(None)
    cycles: int | None = static(None)
    # What `suited` and `refined` settle on.
    _counts: tuple[int, ...] = static((), hidden=True)
    _steps: int = static(STEPS, hidden=True)
    _period_steps: int = static(0, hidden=True)
    _cycles: int = static(CYCLES, hidden=True)

    def __post_init__(self) -> None:
        for name, least in ("cells", 8), ("steps", 2), ("cycles", 2):
            if getattr(self, name) is not None:
                require_count(getattr(self, name), name, least)
        for name in "step", "tolerance", "spin_up":
            if (value := getattr(self, name)) is not None and not 0 < value < np.inf:
                raise ValueError(f"{name} is {value}. Give a positive number.")
        if self.step and self.steps:
            raise ValueError("Both step and steps are given. Leave one out.")

    def suited(self, setup: Setup) -> tuple["Enthalpy", Setup]:
        setup = _completed(setup)
        assert setup.layers is not None
        if self._counts and len(self._counts) == len(setup.layers):
            return self, setup
        span = None if is_traced(setup.times) else float(setup.times[-1] - setup.times[0])
        if span is None and (self.step or self.spin_up):
            raise ValueError(
                "step and spin_up need concrete times, but these are traced. Give `steps`, or keep "
                "the times out of the arguments of the jitted function."
            )
        steps = self._count_steps(setup, span)
        if self.spin_up and span and self.spin_up > span * (1 + 1e-9):
            raise ValueError(
                f"spin_up is {self.spin_up:g}, longer than the {span:g} that `times` span. Give "
                "the period of the forcing, and times that cover it."
            )
        period = 2 * math.ceil(steps * self.spin_up / span / 2) if self.spin_up and span else 0
        counts = share_out(self.cells or CELLS, _depths(setup, span), len(setup.layers), 1 / steps)
        return dataclasses.replace(self, _counts=counts, _steps=steps, _period_steps=period), setup

    def _count_steps(self, setup: Setup, span: float | None) -> int:
        if self.steps or (self.step and span):
            return self.steps or max(math.ceil(span / self.step * (1 - 1e-12)), 2)  # type: ignore[operator]
        walls = [setup.wall, *([setup.far.boundary] if setup.far else [])]
        points = [s.breaks for wall in walls for s in wall.signals if s.breaks is not None]
        if span is not None and not is_traced(points):
            points = [each[(each >= setup.times[0]) & (each <= setup.times[-1])] for each in points]
        days = math.ceil(span / DAY) if span and setup.material else 0
        return max(STEPS, min(2 * days, 2**17), *(2 * (np.shape(each)[-1] - 1) for each in points))

    def refined(self, status: Status) -> "Enthalpy | None":
        if status == Status.NOT_PERIODIC and not self.cycles and self._cycles < 128:
            return dataclasses.replace(self, _cycles=4 * self._cycles)
        in_time = (
            1
            if self.step or self.steps
            else {Status.COARSE_GRID: 2, Status.LONG_STEPS: 4}.get(status, 1)
        )
        in_space = (
            2 if status == Status.COARSE_GRID and not self.cells and sum(self._counts) < 1500 else 1
        )
        work = sum(self._counts) * self._steps * in_time * in_space
        if in_time * in_space == 1 or work > MOST_WORK or (in_space == 1 and self._steps > 2**16):
            return None
        return dataclasses.replace(
            self,
            _counts=tuple(in_space * count for count in self._counts),
            _steps=in_time * self._steps,
            _period_steps=in_time * self._period_steps,
        )

    def grid(self, problem: Problem, coarsening: int = 1) -> NodeGrid:
        return lay_out(problem, tuple(n // coarsening for n in self._counts), 1 / self._steps)

    def integrate(
        self, problem: Problem, times: Float[Array, " time"], *, profiles: bool = False
    ) -> Trajectory:
        body, grid = problem.body, self.grid(problem)
        assert body is not None
        edges: Any = edges_of(self._steps, graded=not self.spin_up)
        fixed: Any = lax.stop_gradient(problem)
        # The nodes that both grids have: the wall, and a few more to compare.
        own = np.concatenate([np.arange(count + 1) % 2 == 0 for count in self._counts])
        compared = np.unique(np.linspace(0, own.sum() - 1, 12).astype(int))
        kept = np.flatnonzero(own)[compared]
        course = self._march(problem, grid, edges, None if profiles else kept, 1)
        shared = np.unique(np.append(np.arange(0, len(edges), 2), len(edges) - 1))
        rough = self._march(fixed, self.grid(fixed, 2), edges[shared], compared, 2)

        record: Any = course.record
        edges = jnp.asarray(edges)
        front = body.geometry.depth(jnp.where(record.grown < 0, 0, record.grown))
        # Near a centre, the rounding of a volume would leave a gap.
        full = record.grown > jnp.sum(grid.volumes) * (1 - 64 * jnp.finfo(front.dtype).eps)
        front = jnp.where(full, grid.depths[-1], front)
        after = jnp.clip(jnp.searchsorted(edges, times), 1, edges.size - 1)
        share = (times - edges[after - 1]) / (edges[after] - edges[after - 1])

        def at_times(values: Any) -> Array:
            weight = share.reshape(-1, *[1] * (values.ndim - 1))
            return values[after - 1] + weight * (values[after] - values[after - 1])

        u, fine = lax.stop_gradient((record.u[:, kept] if profiles else record.u, front))
        spans, extremes = (
            jnp.asarray(jnp.gradient(edges[shared])),
            jnp.stack([jnp.min(u), jnp.max(u)]),
        )
        scale = jnp.max(jnp.abs(extremes)) + 1e-30
        by_front = fine[shared] - fixed.body.geometry.depth(rough.record.grown)
        by_front /= jnp.max(fine) + 4 * lax.stop_gradient(grid.depths[1])
        by_u = jnp.mean((u[shared] - rough.record.u) ** 2, axis=1) / scale**2
        # The difference is three times the error at second order, and equal to it at first.
        error = jnp.sqrt(jnp.maximum(jnp.sum(spans * by_front**2), jnp.sum(spans * by_u))) / 2
        detail, drift = missed_detail(fixed, edges) / 4, lax.stop_gradient(course.drift) / scale
        probes = jnp.concatenate([edges[1:], (edges[1:] + edges[:-1]) / 2])
        invalid = value_status(
            fixed, probes, fixed.initial_profile(jnp.linspace(0, 1, 33)), either_sign=True
        )
        faulty = strata_status(fixed.body, extremes)
        status = first_failure(
            (invalid != Status.OK, invalid),
            (~jnp.isfinite(jnp.sum(u[0])), Status.NOT_FINITE),
            (jnp.any(fixed.front_flux(probes) != 0), Status.NO_FRONT_FLUX),
            (faulty != Status.OK, faulty),
            (~course.converged, Status.STALLED),
            (detail > self.tolerance, Status.LONG_STEPS),
            (drift > self.tolerance / 4, Status.NOT_PERIODIC),
            (~(error <= self.tolerance), Status.COARSE_GRID),
        )
        wall = problem.wall
        flux, temperature = at_times(record.wall_flux), at_times(record.u[:, 0])
        return Trajectory(
            at_times(front),
            at_times(jnp.gradient(front, edges)),
            wall.at(times).drive if wall.fixes_flux else flux,
            wall.at(times).drive if wall.fixes_temperature else temperature,
            at_times(jnp.hstack([record.u, record.shares])) if profiles else None,
            error + detail + drift,
            jnp.int32(edges.size - 1),
            status,
            energies=(at_times(record.stored), at_times(record.supplied)),
        )

    def _march(
        self, problem: Problem, grid: NodeGrid, edges: Any, kept: Any, coarsening: int
    ) -> GridCourse:
        spin_up = None
        if self.spin_up:
            period = np.linspace(0, self.spin_up, self._period_steps // coarsening + 1)
            spin_up = jnp.minimum(period / problem.duration, 1), self.cycles or self._cycles
        return march_grid(problem, grid, jnp.asarray(edges), kept, spin_up)

    def field(self, problem: Problem, front: Array, profiles: Array, x: Array) -> Array:
        grid = self.grid(problem)
        u = between_nodes(grid, profiles[..., : grid.depths.size], x)
        assert problem.body is not None and problem.body.far is not None
        return jnp.where(x > grid.depths[-1] * (1 + 1e-5), problem.body.far.temperature(x), u)

    @property
    def keeps_the_start(self) -> bool:
        return not self.spin_up


def _completed(setup: Setup) -> Setup:
    """With layers and a far phase, which this scheme always has."""
    material, far = setup.material or UNIT, setup.far
    drain, start = setup.front_flux, setup.initial
    if isinstance(drain, Constant) and not is_traced(drain) and drain.value != 0:
        raise ValueError(Status.NO_FRONT_FLUX.message)
    if start.temperature is not None and start.front is None:
        raise ValueError(
            "Initial.temperature is that of the first layer, and there is no Initial.front. Give a "
            "profile of the whole body as the temperature of a FarPhase."
        )
    layers = setup.layers or (Layer(material, other=far and far.material),)
    if far is None:
        curve = layers[0].melting
        far = FarPhase(
            None, curve.untouched(material.freezing) if curve else material.melting_temperature
        )
    inward = setup.geometry is not None and setup.geometry.inward
    if not (layers[-1]._fills or far._bounded or inward):
        far = FarPhase(far.material, far.temperature, sum(layer.thickness for layer in layers))
    require_filling(layers, extent_of(far, setup.geometry))
    return dataclasses.replace(setup, layers=layers, far=far)


def _depths(setup: Setup, span: float | None) -> list[float] | None:
    """The layers' thicknesses in units of √(αt), with that of ground for α if it is traced."""
    assert setup.layers is not None
    thicknesses = [layer.thickness for layer in setup.layers]
    extent = extent_of(setup.far, setup.geometry)
    if span is None or is_traced(thicknesses, extent):
        return None
    material = setup.material or UNIT
    with jax.ensure_compile_time_eval():
        diffusivity = material.diffusivity
    length = math.sqrt(span * (1e-6 if is_traced(diffusivity) else float(diffusivity)))
    rest = extent - sum(thicknesses[:-1]) if extent < np.inf else 10 * length
    return [float(each / length) for each in (*thicknesses[:-1], rest)]
