"""The public scheme `Enthalpy2D`: its settings, and the numbers of cells and steps that follow."""

import dataclasses
import math
from typing import Any

import numpy as np

from ..._compile.tracing import is_traced
from ..._messages import InputError
from ..._problem.problem import Setup
from ..._problem.pytree import pytree, static
from ..._problem.section import BoxSetup
from ..._problem.shapes import Fractions
from ..._problem.status import Status
from ..._problem.walls import Flux
from ..enthalpy.scheme import Enthalpy
from ..scheme import Scheme

CELLS, LEVEL_CELLS, STEPS = (64, 48), (128, 4), 96
FITTING_CELLS, FITTING_STEPS = (24, 32), 48
MOST_CELLS, MOST_STEPS = 2**22, 10**6
"""The limits on cells and steps. A solve needs about 500 bytes for each cell."""
MOST_WORK = 10**10
"""The most cells times steps."""
MOST_KEPT = 2 * 10**8
"""The most cells times steps if the field of every step is kept in memory."""
REFINED_WORK, MOST_DOUBLINGS = 2**25, 2
"""Automatic refinement stops at this many cells times steps, or after this many doublings."""


@pytree
class Enthalpy2D(Scheme):
    r"""The enthalpy method in two dimensions, which solves every problem in a `Box`.

    A box takes this scheme by default. Give it as the `scheme` of `solve` to choose the grid, the
    steps or the tolerance. If a box is given `Enthalpy`, it takes this scheme with those settings.

    It tracks no front, but solves for the enthalpy $H$, in J/m³, on a fixed rectangular grid:

    $$\frac{∂H}{∂t} = ∇ · (k \, ∇T), \qquad H = ∫ ρ c \, dT + ρ L f$$

    Here $T$ is the temperature, $k$ the conductivity, $ρ$ the density, $c$ the specific heat, $L$
    the latent heat and $f$ the liquid fraction. With `material=None`, all is dimensionless and
    $k = ρ = c = L = 1$. Finite volumes in space and implicit BDF2 steps in time are both of second
    order, and conserve heat to rounding. No metal or thin cell limits the step. The cells crowd
    towards walls, edges and pipes, and their faces move with the edges of the regions, so a result
    can be differentiated with respect to a region's position and size.

    Settings that are left as None are refined as needed, but only if the inputs of `solve` are
    concrete, and so not under `jit`, `vmap` or `grad`.

    Args:
        cells: The numbers of cells along x and along y, or one number for both. Each is at least
            4, and their product at most about 4 million. The default, None, starts from 64 by 48,
            with 4 more each way for each region after the first, or from 128 by 4 if nothing
            varies along y. It doubles them up to twice while the error is above `tolerance`.
        step: The longest time step, in the unit of `times` (s with a material). It needs concrete
            `times`. The default, None, leaves the choice to `steps`. Do not give both.
        steps: The number of time steps, from 4 to a million. The first are shorter than the rest.
            The default, None, starts from 96 or two for each interval of a `Series`, whichever is
            more, and raises that number while the error is above `tolerance`.
        tolerance: The relative error above which `ok` is false. The error is estimated by solving
            again with half the steps, and half the cells each way. Newton's method solves each
            step to 10⁻⁵ times the square of `tolerance`, or to rounding. The default is 0.01.

    Raises:
        InputError: If a setting is out of range, or both `step` and `steps` are given. `solve`
            also refuses more than 10¹⁰ cells times steps.

    Examples:
        Water freezes in a corner, between two sides at −10 °C. On a coarse grid, this share of a
        square metre is still liquid after 10 days:

        >>> import numpy as np
        >>> import jstefan
        >>> times, cold = np.linspace(0, 30 * 86400, 31), jstefan.Temperature(-10.0)
        >>> box = jstefan.Box((1.0, 1.0), sides={"bottom": cold})
        >>> coarse = jstefan.Enthalpy2D(cells=32, steps=48)
        >>> ice = jstefan.solve(cold, times, material="ice", geometry=box, scheme=coarse)
        >>> print(f"{ice.melt_fraction[10]:.2f}")
        0.42
    """

    cells: Any = static(None)
    step: float | None = static(None)
    steps: int | None = static(None)
    tolerance: float = static(1e-2)
    # What `suited` and `refined` settle on.
    _cells: tuple[int, int] = static((0, 0), hidden=True)
    _steps: int = static(0, hidden=True)
    _doublings: int = static(0, hidden=True)
    _defect: float | None = static(None, hidden=True)

    def __post_init__(self) -> None:
        if self.cells is not None:
            cells = tuple(self.cells) if np.ndim(self.cells) == 1 else (self.cells,) * 2
            if len(cells) != 2 or not all(_is_count(each, 4) for each in cells):
                raise InputError(
                    f"`cells` is {self.cells!r}. Give a whole number of at least 4, or one for x "
                    "and one for y."
                )
            self.__dict__["cells"] = tuple(map(int, cells))
            _require_room(self.cells, 1)
        if self.steps is not None and not (_is_count(self.steps, 4) and self.steps <= MOST_STEPS):
            raise InputError(
                f"`steps` is {self.steps!r}. Give a whole number from 4 to {MOST_STEPS:,}."
            )
        for name in "step", "tolerance":
            if (value := getattr(self, name)) is not None and not 0 < value < np.inf:
                raise InputError(f"`{name}` is {value}. Give a positive number.")
        if self.step and self.steps:
            raise InputError("Both `step` and `steps` are given. Leave one out.")

    @classmethod
    def like(cls, scheme: Any) -> "Enthalpy2D":
        """The `Enthalpy2D` that a box uses for the `scheme` that was given to `solve`."""
        if scheme is None or isinstance(scheme, cls):
            return scheme or cls()
        if not isinstance(scheme, Enthalpy):
            raise InputError(
                f"`scheme` is {type(scheme).__name__}, which has one dimension. For a `Box`, leave "
                "it out or give `jstefan.Enthalpy2D()`."
            )
        if scheme.spin_up:
            raise InputError(
                "A `Box` has no `spin_up`. Leave it out, and begin `times` some periods earlier."
            )
        return cls(scheme.cells, scheme.step, scheme.steps, scheme.tolerance)

    def suited(self, setup: Setup) -> tuple["Enthalpy2D", Setup]:
        if not isinstance(setup, BoxSetup):
            raise InputError(
                "`Enthalpy2D` needs `geometry=jstefan.Box(...)`. In one dimension, use "
                "`jstefan.Enthalpy()`."
            )
        cells = max(self._cells, self.cells or _usual_cells(setup))
        shapes = setup.shapes
        for axis, count in enumerate(cells):
            if count < (least := 2 + 2 * sum(len(shape.edges(axis)) for shape in shapes)):
                raise InputError(
                    f"`cells` has {count} along {'xy'[axis]}, too few to put a face on each edge "
                    f"of the regions. Give at least {least}."
                )
        steps = max(self._steps, 2 * math.ceil(self._count_steps(setup) / 2))
        _require_room(cells, steps)
        return dataclasses.replace(self, _cells=cells, _steps=steps), setup

    def _count_steps(self, setup: BoxSetup, usual: int = STEPS) -> float:
        if self.steps:
            return self.steps
        times = None if is_traced(setup.times) else setup.times
        if self.step:
            if times is None:
                raise InputError(
                    "`step` needs concrete times, but these are traced. Keep the times out of the "
                    "arguments of the jitted function. Or give `steps` in its place."
                )
            return max(LONGEST * float(times[-1] - times[0]) / self.step, 4)
        points = [s.breaks for wall in setup.walls for s in wall.signals if s.breaks is not None]
        if times is not None and not is_traced(points):
            points = [each[(each >= times[0]) & (each <= times[-1])] for each in points]
        return max([usual, *(2 * (np.shape(each)[-1] - 1) for each in points)])

    def refined(self, status: Status) -> "Enthalpy2D | None":
        in_space, in_time, open_steps = 1, 1, not (self.step or self.steps)
        if status in (Status.LONG_STEPS, Status.STALLED) and open_steps:
            in_time = 4
        elif status == Status.COARSE_GRID and self._doublings < MOST_DOUBLINGS:
            in_space, in_time = 1 if self.cells else 2, 2 if open_steps else 1
        nx, ny = self._cells
        cells = in_space * nx, ny if self._is_level else in_space * ny
        steps = in_time * self._steps
        if in_space * in_time == 1 or math.prod(cells) * steps > REFINED_WORK or steps > 2**16:
            return None
        doublings = self._doublings + (status == Status.COARSE_GRID)
        return dataclasses.replace(self, _cells=cells, _steps=steps, _doublings=doublings)

    def for_fitting(self, setup: BoxSetup) -> "Enthalpy2D":
        """A coarser scheme for the hundreds of derivatives of an unknown field."""
        shapes, cells = setup.shapes, self._cells
        if not any(isinstance(each, Fractions) for each in shapes):
            cells = FITTING_CELLS[0] + 8 * len(shapes), FITTING_CELLS[1] + 8 * len(shapes)
        others = dataclasses.replace(setup, sides={**setup.sides, "wall": Flux(0.0)})
        steps = Enthalpy2D()._count_steps(others, FITTING_STEPS)
        return Enthalpy2D(cells, steps=int(steps), tolerance=0.03, _defect=1e-5).suited(setup)[0]

    @property
    def _is_level(self) -> bool:
        """Whether the grid is the default one for a problem in which nothing varies along y."""
        return self.cells is None and self._cells[1] == LEVEL_CELLS[1]

    @property
    def edges(self) -> np.ndarray:
        """The times from 0 to 1 that bound the steps. At first they are evenly spaced in √t, as a
        new front moves, and later almost evenly in t."""
        even = np.arange(self._steps + 1) / self._steps
        return even**2 * (1 + BEND) / (even + BEND)

    @property
    def defect(self) -> float:
        """The tolerance of Newton's method. It is far below the error, to keep results smooth."""
        return self._defect or 1e-5 * min(self.tolerance, 3) ** 2

    def require_room_for_fields(self) -> None:
        """Raise `InputError` if the fields of all steps are too large to keep in memory."""
        if (kept := math.prod(self._cells) * self._steps) > MOST_KEPT:
            raise InputError(
                f"The fields of all steps are {kept:.2g} temperatures, and at most {MOST_KEPT:.0g} "
                "are kept in memory. Give fewer `cells` or `steps`, or solve a shorter span."
            )


BEND = 0.5
LONGEST = (1 + 2 * BEND) / (1 + BEND)
"""The length of the last step, as a multiple of the mean step."""


def _is_count(value: Any, least: int) -> bool:
    return isinstance(value, int | np.integer) and bool(value >= least)


def _usual_cells(setup: BoxSetup) -> tuple[int, int]:
    """The default numbers of cells. They depend only on the form of the problem, so that a traced
    problem has the same numbers as a concrete one."""
    shapes = setup.shapes
    if setup.is_level:
        return LEVEL_CELLS[0] + 4 * len(shapes), max(LEVEL_CELLS[1], 2 + 4 * len(shapes))
    tiles = [each.values.shape for each in shapes if isinstance(each, Fractions)]

    def along(axis: int) -> int:
        """The fine and the rough grid both have whole cells in each tile, unless tiles are many."""
        count = CELLS[axis] + 4 * max(len(shapes) - len(tiles) - 1, 0)
        tiled = max([1, *(each[axis] for each in tiles)])
        return 2 * tiled * math.ceil(count / tiled / 2) if tiled <= count else tiled + tiled % 2

    return along(0), along(1)


def _require_room(cells: tuple[int, int], steps: int) -> None:
    count = math.prod(cells)
    if count > MOST_CELLS:
        raise InputError(
            f"{cells[0]:,} × {cells[1]:,} `cells` would need about {count * 5e-7:,.0f} GB of "
            f"memory, and a box takes at most {MOST_CELLS:,} cells. Give fewer, or use a symmetry "
            "to solve a part of the body."
        )
    if count * steps > MOST_WORK or steps > MOST_STEPS:
        raise InputError(
            f"{count:,} cells for {steps:,} steps are too many: a box takes {MOST_WORK:.0g} "
            f"updates and {MOST_STEPS:,} steps at most. Give fewer `cells` or a longer `step`."
        )
