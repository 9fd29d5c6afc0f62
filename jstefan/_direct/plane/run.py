"""The time stepping of a box on one grid, which sets up each step and records its results."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.ad_checkpoint import checkpoint_name
from jaxtyping import Array, Bool, Float

from ..._algebra.small import total
from ..._compile.kernel import one_kernel
from ..._problem.melting import Dry
from ..._problem.pytree import pytree
from ..._problem.section import Section
from .boundary import Clock, exchange, on_faces, step_values, walls_with_faces
from .grid import PLACES, CellGrid, along, padded, part
from .medium import Medium, medium_of
from .start import first_heat
from .step import CellStep, differentiable, drops_of, solve_step
from .table import CellCurves, HeatTable


class CellState(NamedTuple):
    """What one time step passes on to the next."""

    heat: Float[Array, "x y"]
    gain: Float[Array, "x y"]
    """The change of `heat` in the last step."""
    potential: Float[Array, "x_point y_point"]
    """The Kirchhoff potential of the cells, bordered by its values on the four sides."""
    rise: Float[Array, "x_point y_point"]
    """The change of `potential` in the last step."""
    share: Float[Array, "x y"]
    inflows: Float[Array, " surface"]
    """The heat that entered in the last step, at each side that is not insulated and each pipe."""
    converged: Bool[Array, ""]


class CellRecord(NamedTuple):
    """What is recorded at the start and after each step."""

    grown: Float[Array, "*edge y"]
    """The volume of the growing phase in each row."""
    liquid: Float[Array, "*edge material y"]
    wall_flux: Float[Array, " *edge"]
    wall_u: Float[Array, " *edge"]
    stored: Float[Array, " *edge"]
    supplied: Float[Array, "*edge surface"]
    extremes: Float[Array, "*edge 2"]
    kept: Any


@pytree
class Plate:
    """A section on one grid, with all that stays the same from one time step to the next."""

    section: Section
    grid: CellGrid
    medium: Medium
    curves: CellCurves

    @classmethod
    def of(cls, section: Section, grid: CellGrid, table: HeatTable) -> "Plate":
        medium = medium_of(section, grid)
        return cls(section, grid, medium, CellCurves.of(table, medium.fractions))

    def liquid(self, potential: Array, share: Array) -> list[Any]:
        """The liquid fraction of each material in each cell, or None if it never melts."""
        scales = self.section.scales
        found: list[Any] = []
        for each in self.section.strata:
            if each.melting is None:
                found.append(jnp.where(scales.temperature > 0, share, 1 - share))
            elif isinstance(each.melting, Dry):
                found.append(None)
            else:
                degrees = scales.degrees(self.curves.table.u_at(potential))
                found.append(each.melting.liquid(degrees, each.melting_temperature))
        return found

    def grown(self, potential: Array, share: Array) -> Array:
        """The share of each cell that is on the growing side of its front."""
        table, grown = self.curves.table, self.curves.sharp * share
        for k, each in enumerate(self.section.strata):
            if each.melting is not None and not each.inert:
                excess = potential - table.potential_at(table.melting_points[k])
                grown += self.medium.fractions[k] * _share_above(self.grid, excess)
        return grown


def _share_above(grid: CellGrid, values: Float[Array, "x_point y_point"]) -> Array:
    """The share of each cell in which `values` are above 0. It is found along x and along y, and
    the axis with the steeper slope counts for more."""
    inner, weights, shares = values[1:-1, 1:-1], [], []
    for axis in 0, 1:
        line, gaps = part(values, 1 - axis, 1, -1), jnp.diff(grid.nodes(axis))
        rises = jnp.diff(line, axis=axis) / along(axis, gaps)
        half = along(axis, grid.widths(axis)) / 2
        ends = inner - half * part(rises, axis, None, -1), inner + half * part(rises, axis, 1, None)
        spans = [jnp.abs(inner) + jnp.abs(end) for end in ends]
        above = [jnp.maximum(inner, 0) + jnp.maximum(end, 0) for end in ends]
        shares.append(total(a / jnp.where(s > 0, s, 1) for a, s in zip(above, spans, strict=True)))
        weights.append((ends[1] - ends[0]) ** 2 + 1e-16)
    return (shares[0] * weights[0] + shares[1] * weights[1]) / (2 * (weights[0] + weights[1]))


def _edge(values: Array, name: str) -> Array:
    axis, end = PLACES[name]
    return values[end] if axis == 0 else values[:, end]


def _with_sides(potential: Array, surfaces: dict[str, Array]) -> Array:
    """Border `potential` with its values on the sides. An insulated side, which is not in
    `surfaces`, has the potential of the cells next to it."""
    wall, far, bottom, top = (surfaces.get(name, _edge(potential, name)) for name in PLACES)
    ends = (jnp.hstack([each[:1], each, each[-1:]])[:, None] for each in (bottom, top))
    return jnp.hstack([next(ends), jnp.vstack([wall, potential, far]), next(ends)])


def march(
    plate: Plate, edges: np.ndarray, tolerance: float, keep: Callable[[Array, Array], Any]
) -> tuple[CellRecord, Bool[Array, ""]]:
    """Take the time steps between `edges`, and return their record and whether all converged.

    `tolerance` is that of Newton's method. `keep` takes the potential and the shares after a step,
    and returns what to record of them as `CellRecord.kept`.
    """
    section, grid, medium, curves = plate.section, plate.grid, plate.medium, plate.curves
    table, clock, names = curves.table, Clock.of(edges), list(section.setup.sides)
    given = walls_with_faces(section, grid)
    walls = [section.wall_at(wall) for wall, _ in given]
    sample = functools.partial(step_values, edges=jnp.asarray(edges), clock=clock)
    forcing = [on_faces(section, wall, faces, sample) for wall, faces in given]
    areas = {name: _edge(medium.areas[PLACES[name][0]], name) for name in PLACES}
    volumes, first = grid.volumes * medium.filled, first_heat(section, grid, medium, table)

    def observe(state: CellState, wall_flux: Array) -> CellRecord:
        inner = state.potential[1:-1, 1:-1]
        liquid = zip(medium.fractions, plate.liquid(inner, state.share), strict=True)
        present = jnp.where(medium.filled > 0.5, inner, 0) if section.holes else inner
        return CellRecord(
            jnp.sum(volumes * plate.grown(state.potential, state.share), axis=0),
            jnp.stack([jnp.sum(volumes * (0 if x is None else f * x), axis=0) for f, x in liquid]),
            wall_flux,
            jnp.sum(grid.rows * table.u_at(state.potential[0, 1:-1])),
            jnp.sum(medium.volumes * (state.heat - first)),
            state.inflows,
            lax.stop_gradient(jnp.stack([jnp.min(present), jnp.max(present)])),
            keep(state.potential, state.share),
        )

    def advance(state: CellState, now: tuple[Clock, Any]) -> tuple[CellState, CellRecord]:
        (memory, width, ahead), values = now
        guess = state.potential + ahead * state.rise
        inner, resistances = guess[1:-1, 1:-1], medium.resistances(table, guess)
        outlet, supply, sides = jnp.zeros(grid.shape), jnp.zeros(grid.shape), {}
        for name, wall, own in zip(names, walls, values, strict=False):
            axis, end = PLACES[name]
            resistance = _edge(resistances[axis][end], name)
            terms = exchange([(wall, own, 1.0)], table, _edge(inner, name), resistance)
            sides[name], spare = (*terms, resistance), grid.shape[axis] - 1
            widths = (spare, 0) if end else (0, spare)
            placed = [padded(along(1 - axis, areas[name] * each), axis, *widths) for each in terms]
            outlet, supply = outlet + placed[0], supply + placed[1]
        if medium.pipes is not None:
            area = jnp.sum(medium.pipes.areas, axis=0)
            shares = jnp.where(area > 0, medium.pipes.areas / jnp.where(area > 0, area, 1), 1)
            own = list(zip(walls[len(names) :], values[len(names) :], shares, strict=True))
            inverse = total(
                jnp.mean(r / h, 0) for r, h in zip(resistances, medium.halves, strict=True)
            )
            pipes = exchange(own, table, inner, medium.pipes.distance * inverse / 2)
            outlet, supply = outlet + area * pipes[0], supply + area * pipes[1]
        links = tuple(
            part(area, axis, 1, -1) / (part(r[1], axis, None, -1) + part(r[0], axis, 1, None))
            for axis, (area, r) in enumerate(zip(medium.areas, resistances, strict=True))
        )
        drops = jnp.zeros((2, 1, 1))
        if any(table.sharp):
            drops = drops_of(grid, curves, state.potential[1:-1, 1:-1], state.share)
        known, rate = state.heat + memory * state.gain, width / medium.volumes
        step = CellStep(known, rate, links, outlet, supply, drops, curves)  # type: ignore[arg-type]

        load, converged = solve_step(*lax.stop_gradient((step, inner)), tolerance)
        load = differentiable(tolerance, checkpoint_name(load, "load"), step)
        potential, _, share = step.values(load)
        heat = step.heat(potential)

        fluxes = {n: s - o * _edge(potential, n) for n, (o, s, _) in sides.items()}
        entering = [jnp.sum(areas[name] * flux) for name, flux in fluxes.items()]
        if medium.pipes is not None:
            entering += [*jnp.sum(medium.pipes.areas * (pipes[1] - pipes[0] * potential), (1, 2))]
        surfaces = {n: _edge(potential, n) + sides[n][2] * flux for n, flux in fluxes.items()}
        potential = _with_sides(potential, surfaces)
        following = CellState(
            heat,
            heat - state.heat,
            potential,
            potential - state.potential,
            share,
            memory * state.inflows + width * jnp.array(entering),
            state.converged & checkpoint_name(converged, "load"),
        )
        wall_flux = entering[names.index("wall")] if "wall" in names else jnp.zeros(())
        return following, observe(following, wall_flux)

    potential, _, share = curves.values(first, 0.0, jnp.zeros((2, 1, 1)))
    potential = _with_sides(potential, {})
    start = CellState(
        first, 0 * first, potential, 0 * potential, share, jnp.zeros(len(walls)), jnp.bool(True)
    )
    # Reverse mode stores each step's state and its solved loads, and recomputes the rest.
    policy = jax.checkpoint_policies.save_only_these_names("load")
    scan = one_kernel(functools.partial(lax.scan, jax.checkpoint(advance, policy=policy)))
    last, records = scan(start, (clock, forcing))
    record = jax.tree.map(
        lambda one, rest: jnp.concatenate([one[None], rest]),
        observe(start, records.wall_flux[0]),
        records,
    )
    return record._replace(supplied=jnp.cumsum(record.supplied, axis=0)), last.converged
