"""The two compiled programs for a box: `solve_box` solves it and checks the result, and `read_box`
solves it again to keep the temperature field of every step."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from ..._compile.compiled import Compiled
from ..._problem.body import Body
from ..._problem.field import bracket
from ..._problem.problem import clock_error
from ..._problem.properties import strata_status
from ..._problem.pytree import pytree, static
from ..._problem.section import BoxSetup, Section
from ..._problem.status import Status, first_failure
from ..enthalpy.estimate import temperature_scale
from ..enthalpy.fronts import front_between_steps
from .boundary import check_walls, on_faces
from .estimate import estimate_error
from .grid import crowds_of, lay_out
from .points import between_steps, lattice, potential_at, sloped_sides, to_the_sides
from .run import CellRecord, Plate, march
from .scheme import Enthalpy2D
from .table import tabulate

State = tuple[Enthalpy2D, BoxSetup]


@pytree
class StepRecords:
    """What is kept of every step, in the user's units."""

    times: Float[Array, " edge"]
    front: Float[Array, " edge"]
    melt_fraction: Float[Array, " edge"]
    depths: Float[Array, " x"]
    positions: Float[Array, " y"]
    thickness: Float[Array, "edge y"]

    def thickness_at(self, t: Array, y: Array) -> Array:
        """The thickness of the growing phase along x, interpolated bilinearly in `t` and `y`."""
        (step, later), (row, upper) = bracket(self.times, t), bracket(self.positions, y)
        first, second = (
            (1 - upper) * self.thickness[at, row] + upper * self.thickness[at, row + 1]
            for at in (step, step + 1)
        )
        return first + later * (second - first)

    def at(self, values: Float[Array, " edge"], t: Array) -> Array:
        """Interpolate `front` or `melt_fraction` to `t`. Either may stop within a step."""
        step, later = bracket(self.times, t)
        return front_between_steps(values, self.times, step + 1, later)


def _plates(scheme: Enthalpy2D, section: Section) -> tuple[Plate, Plate]:
    """The section on the scheme's grid, and on one with half the cells each way for the error."""
    table, crowds, (nx, ny) = tabulate(section.strata), crowds_of(section), scheme._cells
    fine, rough = (
        Plate.of(section, lay_out(section, crowds, cells), table)
        for cells in ((nx, ny), (nx // 2, ny // 2))
    )
    return fine, lax.stop_gradient(rough)


def _history(plate: Plate, edges: Any, record: CellRecord) -> StepRecords:
    grid, scales, medium = plate.grid, plate.section.scales, plate.medium
    whole = jnp.sum(grid.volumes)

    def gathered(volume: Array) -> Array:
        # Near a centre, the rounding of a volume would leave a gap.
        full = volume > whole * (1 - 64 * jnp.finfo(volume.dtype).eps)
        depth = grid.geometry.depth(jnp.where(volume < 0, 0, volume))
        return scales.length * jnp.where(full, grid.faces[0][-1], depth)

    volumes = jnp.stack([jnp.sum(grid.volumes * medium.filled * f) for f in medium.fractions])
    # As in one dimension, a material that stays in one phase while another changes is taken for a
    # mould, and does not count in the melt fraction.
    counts, liquid = plate.curves.table.latents > 0, jnp.sum(record.liquid, axis=2)
    changes = counts & (jnp.ptp(liquid, axis=0) > 1e-6 * volumes)
    counts = jnp.where(jnp.any(changes), changes, counts)
    molten = jnp.sum(liquid * counts, axis=1) / (jnp.sum(volumes * counts) + 1e-30)
    rows = to_the_sides(record.grown / grid.rows, grid.nodes(1), sloped_sides(plate))
    return StepRecords(
        scales.start + scales.duration * edges,
        gathered(jnp.sum(record.grown, axis=1)),
        molten,
        scales.length * grid.nodes(0),
        scales.length * grid.nodes(1),
        gathered(rows),
    )


def _at_the_wall(plate: Plate, edges: Any, record: CellRecord, times: Array) -> tuple[Array, Array]:
    """The wall's mean flux and temperature, in the user's units. A flux or a temperature that was
    prescribed is reported as it was given."""
    section, grid = plate.section, plate.grid
    flux, u = (between_steps(edges, each, times) for each in (record.wall_flux, record.wall_u))
    wall = section.setup.wall
    if wall.fixes_flux or wall.fixes_temperature:
        drives = on_faces(section, wall, grid.faces[1], lambda own: own.at(times).drive)
        given = drives[..., 0] if drives.shape[-1] == 1 else jnp.sum(drives * grid.rows, axis=-1)
        flux = given if wall.fixes_flux and not section.holes else flux
        u = given if wall.fixes_temperature else u
    return flux * section.scales.flux, section.scales.degrees(u)


@Compiled
def solve_box(setup: BoxSetup, scheme: Enthalpy2D) -> dict[str, Any]:
    """Solve a box, estimate the error, and return the attributes of a `BoxSolution` by name."""
    section, edges = Section.of(setup), scheme.edges
    scales, plates = section.scales, _plates(scheme, section)
    fixed, (probes, present) = lax.stop_gradient(plates[0]), lattice(plates[1])
    table = fixed.curves.table

    def marched(plate: Plate, edges: np.ndarray, defect: float) -> tuple[CellRecord, Array]:
        def keep(potential: Array, _: Array) -> Array:
            still, potential = lax.stop_gradient((plate, potential))
            return potential_at(still, potential[None], 0, *probes)

        return march(plate, edges, defect, keep)

    record, converged = marched(plates[0], edges, scheme.defect)
    rough, settled = marched(plates[1], edges[::2], max(scheme.defect, 1e-4 * scheme.tolerance))
    fine = jax.tree.map(lambda each: each[::2], lax.stop_gradient(record))
    extremes = table.u_at(jnp.stack([jnp.min(fine.extremes), jnp.max(fine.extremes)]))
    level, scale = temperature_scale(extremes)
    fine, rough = (m._replace(kept=present * table.u_at(m.kept)) for m in (fine, rough))
    error = estimate_error((fixed, plates[1]), (fine, rough), jnp.asarray(edges[::2]), scale)
    faulty, stray = check_walls(fixed.section, fixed.grid, jnp.asarray(edges), level)
    invalid, detail, rounding = fixed.section.status(), stray / 4, clock_error(setup.times)
    strata = fixed.section.strata
    unsound = strata_status(Body(fixed.section.geometry, strata[0].growing, None, strata), extremes)
    status = first_failure(
        (invalid != Status.OK, invalid),
        (faulty != Status.OK, faulty),
        (~jnp.isfinite(jnp.sum(fine.extremes[0]) + fine.stored[0]), Status.NOT_FINITE),
        (unsound != Status.OK, unsound),
        (~(converged & settled), Status.STALLED),
        (detail > scheme.tolerance, Status.LONG_STEPS),
        (~(error <= scheme.tolerance), Status.COARSE_GRID),
        (rounding > max(1e-6, 800 * float(jnp.finfo(rounding.dtype).eps)), Status.COARSE_CLOCK),
    )

    history, times = _history(plates[0], edges, record), scales.elapsed(setup.times)
    flux, temperature = _at_the_wall(plates[0], edges, record, times)
    stored, supplied = (
        between_steps(edges, heat, times) * scales.flux * scales.duration
        for heat in (record.stored, record.supplied)
    )
    pipes = (f"regions[{k}]" for k, each in enumerate(setup.geometry.regions) if each.is_pipe)
    speed = jnp.asarray(jnp.gradient(history.front, jnp.asarray(edges))) / scales.duration
    return {
        "front": history.at(history.front, setup.times),
        "speed": between_steps(edges, speed, times),
        "wall_flux": flux,
        "wall_temperature": temperature,
        "ok": status == Status.OK,
        "error": error + detail + lax.stop_gradient(rounding),
        "steps": jnp.int32(scheme._steps),
        "status": status,
        "stored_energy": stored,
        "supplied_energy": jnp.sum(supplied, axis=1),
        "held": jnp.zeros(times.shape, bool),
        "time_held": jnp.zeros(()),
        "supplied_by": dict(zip([*setup.sides, *pipes], supplied.T, strict=True)),
        "_melt_fraction": history.at(history.melt_fraction, setup.times),
        "_history": history,
    }


def spanned(values: Any, end: Any, start: Any = 0.0) -> Any:
    """Whether `values` lie between `start` and `end`, to within rounding."""
    return abs(values - (start + end) / 2) <= (end - start) * (0.5 + 1e-6)


@pytree
class BoxReadings:
    """What `BoxSolution.read` returns. Slicing it selects some of its times."""

    front: Float[Array, " time"]
    wall_flux: Float[Array, " time"]
    wall_temperature: Float[Array, " time"]
    status: Int[Array, ""]
    _times: Float[Array, " time"]
    """The times that were asked for, with NaN for those out of range."""
    _history: StepRecords
    _plate: Plate
    _potentials: Float[Array, "edge x_point y_point"]
    _shares: Float[Array, "edge x y"]
    ablated: None = static(None)

    @property
    def size(self) -> tuple[Any, Any]:
        return self._plate.section.setup.geometry.size

    def holds(self, x: Array, y: Array) -> Array:
        """Whether each point lies in the box, and in no pipe."""
        held = spanned(x, self.size[0]) & spanned(y, self.size[1])
        for pipe in self._plate.section.setup.pipes:
            held &= ~pipe.shape.encloses(x, y)
        return held

    def front_at(self, y: Any) -> Float[Array, "time position"]:
        found = self._history.thickness_at(self._times[:, None], jnp.asarray(y))
        return found + 0 * self._times[:, None]

    def temperature(self, points: tuple[Any, Any]) -> Float[Array, "time point"]:
        """The temperature at the points (x, y), at each of the times."""
        x, y = (jnp.ravel(jnp.asarray(each)) for each in points)
        return self.temperature_at(x, y, self._times[:, None])

    def temperature_at(self, x: Array, y: Array, t: Array) -> Array:
        plate, scales = self._plate, self._plate.section.scales
        step, later = bracket(self._history.times, t)
        first, second = (
            potential_at(plate, self._potentials, at, x / scales.length, y / scales.length)
            for at in (step, step + 1)
        )
        return scales.degrees(plate.curves.table.u_at(first + later * (second - first))) + 0 * t

    def liquid_at(self, x: Array, y: Array, t: Array) -> Array:
        """The liquid share of the cell around each point."""
        plate, length = self._plate, self._plate.section.scales.length
        i, j = (bracket(plate.grid.faces[k], at / length)[0] for k, at in enumerate((x, y)))
        step, later = bracket(self._history.times, t)
        potential, share = (
            (1 - later) * each[step, i, j] + later * each[step + 1, i, j]
            for each in (self._potentials[:, 1:-1, 1:-1], self._shares)
        )
        parts = zip(plate.medium.fractions, plate.liquid(potential, share), strict=True)
        return jnp.clip(sum(f[i, j] * each for f, each in parts if each is not None), 0, 1)

    def __getitem__(self, part: slice) -> "BoxReadings":
        names = "front", "wall_flux", "wall_temperature", "_times"
        return dataclasses.replace(self, **{name: getattr(self, name)[part] for name in names})


@Compiled
def read_box(state: State, t: Float[Array, " time"]) -> BoxReadings:
    """Solve once, keep every step's field, and read the results at `t`. No error is estimated."""
    scheme, setup = state
    section, edges = Section.of(setup), scheme.edges
    plate, times = _plates(scheme, section)[0], section.scales.elapsed(t)
    record, converged = march(plate, edges, scheme.defect, lambda *fields: fields)
    history, invalid = _history(plate, edges, record), section.status()
    found = history.at(history.front, t), *_at_the_wall(plate, edges, record, times), t
    front, flux, temperature, t = (
        jnp.where(jnp.abs(times - 0.5) <= 0.5 + 1e-6, each, jnp.nan) for each in found
    )
    status = first_failure((invalid != Status.OK, invalid), (~converged, Status.STALLED))
    return BoxReadings(front, flux, temperature, status, t, history, plate, *record.kept)
