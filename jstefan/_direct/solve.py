"""`solve`, the entry point of the direct problem.

It checks the arguments, chooses a scheme, runs that scheme on the dimensionless problem in one
compiled program, and converts the result back to the user's units.
"""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from .._compile.compiled import Compiled
from .._compile.kernel import one_kernel
from .._compile.tracing import is_staged, is_traced, snapshot
from .._messages import InputError
from .._problem.arrays import Values, as_axis, require_instance
from .._problem.box import Box
from .._problem.buoyancy import Buoyancy
from .._problem.callables import FunctionLike, as_function
from .._problem.extras import with_extras
from .._problem.far import FarPhase
from .._problem.geometry import Geometry
from .._problem.initial import Initial
from .._problem.layers import Layer
from .._problem.material import Material
from .._problem.pending import is_dated, is_labelled, is_pending
from .._problem.problem import Setup, at_working_precision, checked_body, clock_error, input_status
from .._problem.results import Hooks
from .._problem.section import box_setup
from .._problem.status import AccuracyWarning, Status, first_failure
from .._problem.walls import Wall
from .._problem.water import Water
from .enthalpy.scheme import Enthalpy
from .floating.choosing import afloat, outdoors
from .floating.scheme import FloatingIce
from .plane.course import solve_box
from .plane.scheme import Enthalpy2D
from .plane.solution import BoxSolution
from .plane.weather import in_weather
from .scheme import Scheme
from .solution import Solution
from .spectral.scheme import Spectral


def solve(
    wall: Wall,
    times: Values,
    *,
    initial: Initial | None = None,
    material: Material | str | Layer | Sequence[Layer] | None = None,
    front_flux: FunctionLike = 0.0,
    far: FarPhase | Water | None = None,
    geometry: Geometry | Box | None = None,
    scheme: Scheme | None = None,
    ablation: bool = False,
    buoyancy: Buoyancy | None = None,
) -> Solution:
    r"""Solve the Stefan problem: find the front and the temperatures that a wall condition drives.

    A layer of ice, melt or thawed ground grows from a wall at $x = 0$ to a front at $x = s(t)$. In
    a slab, its temperature $T$ obeys the heat equation,

    $$ρ c \frac{∂T}{∂t} = \frac{∂}{∂x} \left( k \frac{∂T}{∂x} \right), \quad 0 < x < s(t)$$

    and at the front the Stefan condition,

    $$T = T_m, \quad ρ L \frac{ds}{dt} = ∓ k \frac{∂T}{∂x} - q$$

    with the upper sign in melting and the lower sign in freezing. The density $ρ$, specific heat
    $c$, conductivity $k$, latent heat $L$ and melting point $T_m$ are those of `material`, and $q$
    is `front_flux`. The wall flux is positive when it drives growth: that is heat put in when
    melting, and heat drawn out when freezing.

    With a material, all quantities are in m, s, W/m² and °C. With `material=None` the problem is
    dimensionless: the layer melts, $ρ = c = k = L = 1$ and $T_m = 0$.

    `solve` works under `jax.jit`, `vmap`, `grad`, `jacfwd` and `hessian`. There it cannot raise or
    warn about the values of its inputs, so check `ok` on the result. Its precision follows
    `jax_enable_x64`.

    Args:
        wall: The boundary condition at $x = 0$: a `Flux`, `Temperature`, `Convection`, `Snow`,
            `Heating`, `Radiation` or `Weather`.
        times: The times at which to report, in s, in rising order. The solve runs from the first to
            the last, and those between do not affect its time steps. They may be dates, and any
            function of time may then be a dated pandas or xarray series.
        initial: An `Initial`, which gives the thickness and the temperatures at `times[0]`. With
            the default, None, the layer starts from zero thickness.
        material: The phase that grows from the wall: a `Material`, or a name such as `"ice"`. For
            strata or a melting range, give a `Layer` or a list of them. The default, None, is the
            dimensionless problem.
        front_flux: The heat flux at the front that opposes growth, such as the ocean heat flux
            under sea ice, in W/m². A number, a function of time in s, or a `Series`. The default is
            0. The `Enthalpy` scheme has no single front: there, give such heat as the `boundary` of
            `far`.
        far: What lies beyond the front: a `FarPhase` that conducts heat (the two-phase problem), or
            well-mixed `Water`. With the default, None, all of it is at the melting point.
        geometry: A `Cylinder`, a `Sphere`, or for two dimensions a `Box`. The default, None, is a
            slab. In every geometry, a given flux is per unit of wall area.
        scheme: The discretisation. The default, None, chooses `Enthalpy2D()` for a `Box`,
            `FloatingIce()` over `Water` or for a slab of ice under `Weather`, `Enthalpy()` for
            `Layer`s, and otherwise `Spectral()`. Give `Enthalpy()` for several fronts, as in ground
            that both freezes and thaws.
        ablation: Whether what melts at the wall runs off. The solution's `ablated` is then the
            depth lost, its `front` is the thickness of the layer that is left, and depths count
            from the wall's first position. The default is False.
        buoyancy: A `Buoyancy`, for natural convection in the melt. With the default, None, the melt
            only conducts.

    Returns:
        A `Solution`, with the front, its speed, and the wall's flux and temperature at `times`. Its
        methods give the temperatures inside the body. For a `Box` it is a `BoxSolution`.

    Raises:
        InputError: If a concrete input is invalid. It is a `ValueError`.

    Warns:
        AccuracyWarning: If the inputs are concrete and the result missed its accuracy, even after
            the scheme had raised those of its settings that were left at their defaults.

    Examples:
        A month under a surface at −10 °C grows this much ice, in m:

        >>> import numpy as np
        >>> import jstefan
        >>> times = np.linspace(0, 30 * 86400, 31)
        >>> ice = jstefan.solve(jstefan.Temperature(-10.0), times, material="ice")
        >>> print(f"{ice.front[-1]:.2f}", ice.ok)
        0.60 True
    """
    given: dict[str, Any] = {
        "initial": initial,
        "material": material,
        "front_flux": front_flux,
        "far": far,
    }
    given |= {"geometry": geometry, "scheme": scheme}
    given |= {"ablation": ablation, "buoyancy": buoyancy}
    if is_dated(times) or is_labelled(front_flux) or is_pending([wall, *given.values()]):
        return Hooks.find("solve")(wall, times, **given)
    scheme, setup = prepared(wall, times, **given)
    solution = refined_solution(scheme, setup)
    if not is_traced(solution.front, solution.status) and not solution.ok:
        warnings.warn(solution.messages[0], AccuracyWarning, stacklevel=2)
    return solution


def prepared(
    wall: Wall,
    times: Values,
    *,
    initial: Initial | None = None,
    material: Any = None,
    front_flux: FunctionLike = 0.0,
    far: FarPhase | Water | None = None,
    geometry: Geometry | Box | None = None,
    scheme: Scheme | None = None,
    ablation: bool = False,
    buoyancy: Buoyancy | None = None,
) -> tuple[Scheme, Setup]:
    """Check the arguments of `solve`, and return the scheme and the `Setup` to solve.

    The settings of the scheme that depend on the problem are filled in.
    """
    initial = Initial() if initial is None else initial
    if isinstance(geometry, Box):
        parts = initial, material, front_flux, far, geometry, ablation, buoyancy
        return Enthalpy2D.like(scheme).suited(snapshot(in_weather(box_setup(wall, times, *parts))))
    body = checked_body(material, far, geometry, ablation=ablation is True)
    if scheme is None:
        scheme = (
            FloatingIce() if afloat(wall, body) else Enthalpy() if body["layers"] else Spectral()
        )
    require_instance(wall, Wall, "wall", "jstefan.Flux(h), Temperature(g) or Convection(c, g)")
    require_instance(initial, Initial, "initial", "jstefan.Initial(front, temperature)")
    initial.require_flat()
    require_instance(scheme, Scheme, "scheme", "jstefan.Spectral() or jstefan.ExplicitEuler()")
    wall, initial, drain = at_working_precision(
        (wall, initial, as_function(front_flux, "front_flux"))
    )
    setup = Setup(wall, as_axis(times, "times"), initial, front_flux=drain, **body)
    setup = with_extras(setup, ablation, buoyancy)
    # The solution keeps the setup, so copy its arrays: the caller may change the originals.
    return scheme.suited(snapshot(outdoors(scheme, setup)))


def refined_solution(scheme: Scheme, setup: Setup) -> Solution:
    """Solve, and with concrete inputs repeat with finer settings for as long as that may help.

    Invalid input raises `InputError`. A missed accuracy gives no warning here: `solve` adds it.
    """
    coarser_error = math.inf
    while True:
        solution = _solved(scheme, setup)
        if is_traced(solution.front, solution.status):
            return solution
        status = Status(int(solution.status))
        if status == Status.OK:
            return solution
        if status.is_bad_input:
            raise InputError(solution.messages[0], status=status)
        # If a finer grid did not lower the error, a still finer grid will not do so either.
        coarse = status in (Status.COARSE_GRID, Status.COARSE_ICE)
        error = float(solution.error) if coarse else math.inf
        if coarser_error <= error < math.inf or (finer := scheme.refined(status)) is None:
            return solution
        scheme, coarser_error = finer, error


def _solved(scheme: Scheme, setup: Setup) -> Solution:
    """One solve with the scheme as it is."""
    unnamed = setup.nameless()
    if isinstance(scheme, Enthalpy2D):
        return BoxSolution(**solve_box(unnamed, scheme), scheme=scheme, _setup=setup)
    # Keep no course under a `vmap` or `grad` outside `jit`. There, the profiles of every member
    # would be computed and stored even if they were never read.
    staged = is_staged()
    keeper = scheme if is_traced(unnamed) and not staged else scheme.keeping(staged)
    fields = _integrate(unnamed, keeper)
    course = fields.pop("course")
    solution = Solution(**fields, scheme=scheme, _setup=setup)
    solution.__dict__["_course"] = course
    return solution


@Compiled
@one_kernel
def _integrate(setup: Setup, scheme: Scheme) -> dict[str, Any]:
    """The compiled solve: scale the problem, run the scheme, and return a `Solution`'s fields."""
    problem, scales = setup.scaled()
    # Division may be compiled to a product, which can leave the last time just above 1.
    elapsed = scales.elapsed(setup.times)
    trajectory = scheme.integrate(problem, jnp.where(elapsed > 1, 1, elapsed))
    invalid, rounding = input_status(setup, problem), clock_error(setup.times)
    status = first_failure(
        (invalid != Status.OK, invalid),
        (trajectory.status != Status.OK, trajectory.status),
        (rounding > max(1e-6, 800 * float(jnp.finfo(rounding.dtype).eps)), Status.COARSE_CLOCK),
    )
    held = jnp.zeros(elapsed.shape, bool) if trajectory.held is None else trajectory.held
    stored, supplied = jax.tree.map(
        lambda heat: heat * scales.flux * scales.duration, trajectory.energies or (None, None)
    )
    return {
        "front": trajectory.front * scales.length,
        "speed": _in_unit(trajectory.speed, scales.length / scales.duration),
        "wall_flux": _in_unit(trajectory.wall_flux, scales.flux),
        "wall_temperature": scales.degrees(trajectory.wall_temperature),
        "ok": status == Status.OK,
        "error": trajectory.error + jax.lax.stop_gradient(rounding),
        "steps": trajectory.steps,
        "status": status,
        "stored_energy": stored,
        "supplied_energy": supplied,
        "held": held,
        "course": trajectory.course,
        "ablated": None if trajectory.ablated is None else trajectory.ablated * scales.length,
        "_cover": trajectory.cover and trajectory.cover.in_units(scales),
        "_dates": trajectory.dates and trajectory.dates.in_units(scales),
        "time_held": jax.lax.stop_gradient(trajectory.time_held * scales.duration),
    }


def _in_unit(rates: Array, unit: Array) -> Array:
    """`rates * unit`, with a finite gradient by `unit` even where a rate is infinite.

    A rate may be infinite at the start, and the plain product would put 0·∞ in the gradient.
    """
    unbounded = jnp.isinf(rates)
    return jnp.where(unbounded, rates, jnp.where(unbounded, 0, rates) * unit)
