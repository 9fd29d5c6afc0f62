"""`Case.map`: solves every cell of a gridded case.

1. The gridded arrays are aligned. `xarray.apply_ufunc` passes them to `Cells.block`, chunk by chunk
   if they are backed by Dask.
2. A cell with a missing input is skipped, and gets the status `MASKED`.
3. The other cells are solved in batches that are padded to one size, so that the solve compiles
   once. If tuning pays (tuning.py), a tuned scheme goes first (tuned_map.py), and the default
   scheme solves the cells that it fails.
4. A cell that misses its accuracy is solved again with the finer scheme that its own status calls
   for, at most `MOST_REFINEMENTS` times. A cell with bad input becomes NaN.
"""

import dataclasses
import functools
import threading
import uuid
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray

from .._batch import batch
from .._direct.enthalpy.scheme import Enthalpy
from .._direct.scheme import Scheme
from .._direct.solution import Solution, year_edges
from .._direct.solve import solve
from .._messages import InputError
from .._problem.arrays import working_dtype
from .._problem.status import Status
from . import floating
from .cells import GridInput
from .context import Context
from .datasets import ATTRIBUTES, as_dates, depth_coordinate, finished, time_coordinate
from .statement import Statement
from .tree import built
from .tuned_map import NOTE, SAMPLE, sample_places, scheme_for_map
from .tuning import pays

if TYPE_CHECKING:
    from .case import Case

SLAB, RETRY_SLAB = 1024, 32
"""How many cells are solved in one call, and how many when a few are solved again."""
MOST_REFINEMENTS = 2
MASKED = -1
"""The status of a cell that lacks an input."""
FIELDS: tuple[str, ...] = (
    "front",
    "speed",
    "wall_flux",
    "wall_temperature",
    "stored_energy",
    "melt_fraction",
)
FIELDS += "ablated", *floating.FIELDS, *floating.DATES
_lock = threading.Lock()


@dataclasses.dataclass(frozen=True)
class Outputs:
    """The default function of a map. It picks fields by names, which a case file can store."""

    names: tuple[str, ...]
    depths: tuple[float, ...]

    def __call__(self, solution: Solution) -> dict[str, Any]:
        found = {name: getattr(solution, name) for name in self.names if name in FIELDS}
        if "deepest" in self.names:
            found["deepest"] = solution.deepest()
        if "greatest_front" in self.names:
            found["greatest_front"] = jnp.max(solution.front)
        if self.depths:
            found["temperature"] = solution.temperature(
                np.array(self.depths), solution.times[:, None]
            )
        return {name: value for name, value in found.items() if value is not None}


@dataclasses.dataclass(frozen=True, eq=False)
class Cells:
    """All that a thread or a worker needs to solve a block of cells."""

    keywords: dict[str, Any]
    guesses: dict[str, Any]
    context: Context
    scheme: Scheme
    function: Callable[[Solution], Mapping[str, Any]]
    inputs: dict[str, GridInput]
    width: int
    wide: bool
    """Whether floats have 64 bits. It is stored, since a worker's own setting may differ."""
    token: str = dataclasses.field(default_factory=lambda: uuid.uuid4().hex)

    def __hash__(self) -> int:
        return hash(self.token)

    def __eq__(self, other: object) -> bool:
        """Compare by token: a worker gets a new copy with each block, and must not recompile."""
        return isinstance(other, Cells) and other.token == self.token

    def stated(self, values: dict[str, Any]) -> dict[str, Any]:
        """The keywords of `solve` for one cell, except the scheme."""
        return {"times": self.context.clock.times, **built(self.keywords, self.guesses | values)}

    def one(self, scheme: Scheme, values: dict[str, Any]) -> tuple[dict[str, Any], Any, Scheme]:
        """Solve one cell. Returns the function's outputs, the status, and the scheme as it ran."""
        solution = solve(scheme=scheme, **self.stated(values))
        found = self.function(dataclasses.replace(solution, _context=self.context))
        if not isinstance(found, Mapping) or {"ok", "status"} & found.keys():
            raise InputError(
                "The function of a map must return a dict of arrays, with names other than ok and "
                "status. Return, for example, {'thaw': solution.deepest()}."
            )
        return (
            {name: jnp.asarray(each, float) for name, each in found.items()},
            solution.status,
            solution.scheme,
        )

    def solved(self, scheme: Scheme, values: dict[str, np.ndarray], width: int) -> Any:
        """Apply `one` to at most `width` cells, as a batch that is padded to that size."""
        count = len(next(iter(values.values())))
        padded = {p: each[np.minimum(np.arange(width), count - 1)] for p, each in values.items()}
        return jax.tree.map(lambda each: np.asarray(each)[:count], _batched(self, scheme)(padded))

    def screened(self, arrays: tuple[Any, ...]) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Broadcast the inputs to the same cells, and mark the cells that have no missing value."""
        inputs = dict(zip(self.inputs, arrays, strict=True))
        leading = {path: a.shape[: a.ndim - self.inputs[path].axes] for path, a in inputs.items()}
        cells = np.broadcast_shapes(*leading.values())
        present = np.ones(cells, bool)
        for path, each in inputs.items():
            present &= ~self.inputs[path].lacking(each)
        return {
            p: np.broadcast_to(a, cells + a.shape[len(leading[p]) :]) for p, a in inputs.items()
        }, present

    def tuned(self, *sample: Any) -> np.ndarray:
        """Tune a scheme on a sample of cells. Returns it, or None, in an array with no axes."""
        inputs, present = self.screened(sample)
        values = {p: self.inputs[p].in_si(each[present]) for p, each in inputs.items()}

        def solver(scheme: Scheme, values: dict[str, np.ndarray]) -> Any:
            # `block` uses the same batch sizes, so it reuses the programs compiled here.
            width = RETRY_SLAB if scheme == self.scheme else self.width
            return self.solved(scheme, values, max(width, SAMPLE))

        with jax.enable_x64(self.wide):
            found = present.any() and scheme_for_map(self.scheme, values, solver, self.stated)
        return np.array(found or None, object)

    def block(
        self, shapes: dict[str, tuple[int, ...]], tuned: Any, *arrays: Any, progress: Any = None
    ) -> tuple[Any, ...]:
        """Solve a block of cells, and return an array for each output and one for the status.

        The leading axes of `arrays` are those of the cells. `shapes` has each output's shape in one
        cell, and `tuned` is the result of `Cells.tuned`.
        """
        (inputs, present), tuned = self.screened(arrays), np.asarray(tuned).item()
        cells = present.shape
        dtype = np.float64 if self.wide else np.float32
        found = {name: np.full(cells + shape, np.nan, dtype) for name, shape in shapes.items()}
        status = np.full(cells, MASKED, np.int16)
        if progress is not None:
            progress(int(np.sum(~present)))

        def fill(scheme: Scheme, places: np.ndarray, width: int, first: bool) -> Scheme:
            used = scheme
            for start in range(0, len(places), width):
                where = tuple(places[start : start + width].T)
                values = {p: self.inputs[p].in_si(each[where]) for p, each in inputs.items()}
                outputs, status[where], used = self.solved(scheme, values, width)
                for name, each in outputs.items():
                    found[name][where] = each
                if progress is not None and first:
                    progress(len(where[0]))
            return used

        def run(scheme: Scheme, places: np.ndarray, depth: int, first: bool = False) -> None:
            used = fill(scheme, places, self.width if first else min(self.width, RETRY_SLAB), first)
            # A cell's own status decides, so that its result does not depend on its neighbours.
            codes = status[tuple(places.T)]
            for code in map(Status, np.unique(codes[codes > 0]).tolist()):
                finer = not code.is_bad_input and depth < MOST_REFINEMENTS and used.refined(code)
                if finer:
                    run(finer, places[codes == code], depth + 1)

        with jax.enable_x64(self.wide):
            if tuned is not None:
                fill(tuned, np.argwhere(present), self.width, True)
            run(self.scheme, np.argwhere(present & (status != Status.OK)), 0, tuned is None)
        refused = np.isin(status, [code for code in Status if code.is_bad_input])
        for each in found.values():
            each[refused] = np.nan
        return (*found.values(), status)


def _batched(cells: Cells, scheme: Scheme) -> Callable[..., Any]:
    with _lock:
        return _program(cells, scheme)


@functools.lru_cache(16)
def _program(cells: Cells, scheme: Scheme) -> Callable[..., Any]:
    return batch(functools.partial(cells.one, scheme))


def map_case(case: "Case", function: Any = None, progress: Any = None) -> xarray.Dataset:
    statement = Statement(case, "map")
    if case.until_front is not None or case.until_temperature is not None:
        raise InputError(
            "All cells of a map have the same times. Leave out `until_front` and "
            "`until_temperature`, "
            "and return `solution.time_to(thickness)`."
        )
    arrays, along = _aligned(statement)
    sizes = {
        d: n
        for a, own in zip(arrays, along, strict=True)
        for d, n in a.sizes.items()
        if d not in own
    }
    if not sizes:
        raise InputError("No array of the case has a dimension besides time. Use `case.solve`.")
    largest = {
        d: max((max(a.chunksizes[d]) for a in arrays if d in a.chunksizes), default=n)
        for d, n in sizes.items()
    }
    count = int(np.prod(list(largest.values())))
    cells = Cells(
        statement.keywords,
        statement.guesses,
        Context(statement.clock),
        statement.scheme,
        function or _outputs(case, statement),
        {
            path: GridInput(path, unit, len(own), "units" in array.attrs, statement.physical)
            for (path, (array, _, unit)), own in zip(statement.grids.items(), along, strict=True)
        },
        -(-count // -(-count // SLAB)),
        working_dtype() == np.float64,
    )
    one = {
        path: jax.ShapeDtypeStruct(tuple(a.sizes[d] for d in own), working_dtype())
        for path, a, own in zip(cells.inputs, arrays, along, strict=True)
    }
    shapes = {
        n: each.shape
        for n, each in jax.eval_shape(functools.partial(cells.one, cells.scheme), one)[0].items()
    }
    dimensions, coordinates = _dimensions(shapes, statement)
    tuning = case.scheme is None and pays(cells.scheme, statement, np.prod(list(sizes.values())))
    *outputs, status = xarray.apply_ufunc(
        functools.partial(cells.block, shapes, progress=progress),
        _tuned(cells, arrays, along, sizes) if tuning else xarray.DataArray(np.array(None, object)),
        *arrays,
        input_core_dims=[[], *along],
        output_core_dims=[*dimensions.values(), ()],
        dask="parallelized",
        keep_attrs=False,
        output_dtypes=[*(working_dtype() for _ in shapes), np.int16],
        dask_gufunc_kwargs={
            "output_sizes": {
                d: n for name in shapes for d, n in zip(dimensions[name], shapes[name], strict=True)
            }
        },
    )
    codes = {"masked": MASKED} | {code.name.lower(): int(code) for code in Status}
    status.attrs = {
        "long_name": "why a cell is not ok",
        "flag_values": np.array(list(codes.values()), np.int16),
        "flag_meanings": " ".join(codes),
    }
    variables = {
        name: each.assign_attrs(
            ATTRIBUTES.get(name, {"long_name": name}) if function is None else {"long_name": name}
        )
        for name, each in zip(shapes, outputs, strict=True)
    }
    for name in variables.keys() & floating.DATES if function is None else ():
        variables[name] = as_dates(statement.clock, variables[name], name)
    ok = (status == 0).drop_attrs(deep=False).assign_attrs(ATTRIBUTES["ok"])
    dataset = xarray.Dataset(variables | {"ok": ok, "status": status})
    for name in dataset.coords:
        dataset[name].attrs = next((dict(a[name].attrs) for a in arrays if name in a.coords), {})
    dataset = dataset.assign_coords(
        {d: each for d, each in coordinates.items() if d in dataset.dims}
    )
    order = dict.fromkeys(["time", "year", "winter", "depth", *max(arrays, key=np.ndim).dims])
    dataset = dataset.transpose(*(name for name in order if name in dataset.dims), ...)
    notes = statement.notes + [NOTE] * bool(tuning)
    return finished(dataset, "Map of a melting or freezing front", statement.physical, notes)


def _tuned(cells: Cells, arrays: list[Any], along: list[list[str]], sizes: dict[str, int]) -> Any:
    """Run `Cells.tuned` on a sample. With Dask this is one lazy task that all chunks wait for."""
    places = {d: xarray.Variable("_sample", each) for d, each in sample_places(sizes).items()}
    sample = [a.variable.isel(places, missing_dims="ignore") for a in arrays]
    sample = [each.chunk(-1) if each.chunks else each for each in sample]
    return xarray.apply_ufunc(
        cells.tuned,
        *sample,
        input_core_dims=[["_sample", *own] for own in along],
        dask="parallelized",
        keep_attrs=False,
        output_dtypes=[object],
    )


def _outputs(case: "Case", statement: Statement) -> Outputs:
    known = *FIELDS, "deepest", "greatest_front"
    if strange := [name for name in case.outputs if name not in known]:
        raise InputError(f"`outputs` has {strange[0]!r}. Choose from {', '.join(known)}.")
    usual: tuple[str, ...] = (
        ("front", "deepest") if isinstance(statement.scheme, Enthalpy) else ("front",)
    )
    usual += floating.DATES * statement.has_water
    depths = () if case.depths is None else tuple(np.atleast_1d(case.depths).tolist())
    return Outputs(tuple(case.outputs) or usual, depths)


def _aligned(statement: Statement) -> tuple[list[Any], list[list[str]]]:
    """The gridded arrays on one grid, and the name of each one's time or depth axis, if any.

    Each such axis gets a name of its own, so that xarray does not align it with another array's.
    """
    arrays, along = [], []
    for index, (array, axis, _) in enumerate(statement.grids.values()):
        if axis is not None:
            array = array.drop_vars([name for name in array.coords if axis in array[name].dims])
            array = array.rename({axis: f"_axis_{index}"})
            array = array.chunk({f"_axis_{index}": -1}) if array.chunks else array
        arrays.append(array.drop_vars([name for name in array.coords if not array[name].ndim]))
        along.append([f"_axis_{index}"] * (axis is not None))
    try:
        return list(xarray.align(*arrays, join="exact", copy=False)), along
    except ValueError:
        raise InputError(
            f"The arrays of {', '.join(statement.grids)} lie on different grids. Put them on one, "
            "for example with xarray's interp_like."
        ) from None


def _dimensions(
    shapes: dict[str, tuple[int, ...]], statement: Statement
) -> tuple[dict[str, list[str]], dict[str, Any]]:
    """Name the axes of each output, and return those names and their coordinates.

    An axis as long as the times, the years or the depths is taken to be that dimension.
    """
    clock, depths = statement.clock, statement.case.depths
    coordinates = {"time": time_coordinate(clock, clock.times)}
    if statement.whole_body:
        coordinates["year"] = time_coordinate(
            clock, year_edges(clock.times, statement.physical)[:-1], "year"
        )
    if depths is not None:
        coordinates["depth"] = depth_coordinate(depths)
    dimensions: dict[str, list[str]] = {}
    for name, shape in shapes.items():
        own = dimensions[name] = []
        if name in floating.DATES and len(shape) == 1:
            own.append("winter")
            continue
        for axis, size in enumerate(shape):
            order = sorted(coordinates, key=lambda d: d != {"deepest": "year"}.get(name, "time"))
            fits = (d for d in order if coordinates[d].size == size and d not in own)
            own.append(
                "depth"
                if (name, axis) == ("temperature", 1) and "depth" in coordinates
                else next(fits, f"{name}_{axis}")
            )
    return dimensions, coordinates
