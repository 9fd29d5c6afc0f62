"""A direct problem in one dimension, and the checks of its input that work under tracing.

`Setup` is the problem as the user stated it, and `Problem` is its dimensionless form for the
schemes. The checks return a `Status`, since traced code cannot raise.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._compile.kernel import in_parts
from .._messages import InputError
from .arrays import require_instance
from .body import Body, Far
from .buoyancy import Stirring
from .far import FarPhase
from .functions import Function
from .geometry import Geometry, Slab
from .heating import ProbedHeating, steady_temperature
from .initial import Initial
from .layers import Layer, as_layers, growing_material
from .material import Material, typical
from .pytree import pytree, static
from .scales import Scales, as_material, nameless
from .status import Status, first_failure
from .walls import Wall
from .water import MixedLayer, Water
from .weather import like_ice

SEASON = 60 * 86_400.0
"""The longest spell, in s, for which a wall may work against the front and not be refused."""


@pytree
class Problem:
    """The dimensionless problem that a scheme solves, for 0 < t ≤ 1. In the plain slab it is

        uₜ = uₓₓ for 0 < x < s(t),    u(s, t) = 0,    ṡ = −uₓ(s, t) − front_flux

    with the condition `wall` at x = 0. It starts from s = `front` and u = `temperature`, where None
    stands for the steady profile that matches the wall.
    """

    wall: Wall
    front_flux: Function
    front: Float[Array, ""]
    temperature: Function | None
    duration: Float[Array, ""]
    """The user's time span, for scheme settings that are given in the user's unit."""
    body: Body | None = None
    """A curved wall, a far phase or properties that vary. None is the plain slab."""
    season: Any = np.inf
    """`SEASON` in dimensionless time, or infinity if there is no material."""
    empty: bool = static(False)
    """Whether no first thickness was given, so that `front` is known to be 0 even if traced."""
    water: MixedLayer | None = None

    @property
    def far(self) -> Far | None:
        return self.body.far if self.body else None

    @property
    def end(self) -> Wall | None:
        """The condition at the far end, if there is one."""
        return self.far.boundary if self.far else None

    @property
    def signals(self) -> tuple[Function, ...]:
        """Every function of time: those of the wall, those of the far end, and the front flux."""
        return (*self.wall.signals, *(self.end.signals if self.end else ()), self.front_flux)

    def initial_profile(self, xi: Float[Array, " point"]) -> Float[Array, " point"]:
        """Return the layer's first temperature at x = ξ·s(0).

        If none was given it is steady. With the thermal resistance R(x) from the wall, and the
        wall's condition a·u + b·h = d,

            u = d·(R(s) − R(x)) / (a·R(s) + b)

        where R(s) is `whole` and R(s) − R(x) is `rest`.
        """
        thick = self.front > 0
        if self.temperature is not None:
            return jnp.where(thick, self.temperature(self.front * xi), 0)
        # A layer of no thickness needs no profile, and its wall may be singular at t = 0. So the
        # wall is read at another time, to keep the result finite.
        time = jnp.where(thick, 0.0, 0.5)
        whole, rest = self.front, self.front * (1 - xi)
        if self.body is not None:
            reach, resistance = self.body.reach, self.body.geometry.resistance
            front = self.front if reach is None else jnp.minimum(self.front, reach)
            whole, rest = resistance(front), resistance(front) - resistance(front * xi)
        warmth = steady_temperature(self.wall, time, whole) if self.wall.nonlinear else 0.0
        on_temperature, on_flux, drive = self.wall.near(warmth, time)
        drive = jnp.where(drive < 0, 0, drive)
        return drive * rest / jnp.where(thick, on_temperature * whole + on_flux, 1)

    def initial_field(self, x: Array) -> Array:
        """Return the first temperature at depths `x` of any shape, in either phase."""
        inside = (x <= self.front) & (self.front > 0)
        xi = jnp.where(inside, x / jnp.where(self.front > 0, self.front, 1), 1)
        far = self.far
        beyond = 0 if far is None else far.temperature(jnp.where(inside, self.front, x))
        return jnp.where(inside, self.initial_profile(xi.ravel()).reshape(xi.shape), beyond)


@pytree
class Setup:
    """The arguments of `solve`, in the user's units."""

    wall: Wall
    times: Float[Array, " time"]
    initial: Initial
    material: Material | None
    front_flux: Function
    far: FarPhase | None = None
    geometry: Geometry | None = None
    layers: tuple[Layer, ...] | None = None
    ablation: bool = static(False)
    buoyancy: Stirring | None = None
    water: Water | None = None
    guessed_ice: bool | None = static(None)
    """Whether a material under `Weather` was guessed to be ice, since its properties are traced.

    It is None if no guess was needed. `input_status` checks the guess.
    """

    @property
    def is_plain(self) -> bool:
        """Whether this is the one-phase slab with constant properties and a linear wall."""
        if self.wall.nonlinear or self.ablation or self.buoyancy is not None:
            return False
        varies = self.material is not None and self.material.varies
        return self.far is None and self.geometry is None and self.layers is None and not varies

    @property
    def ablates(self) -> str:
        """Which phase is the solid that ablates at the wall: "layer", "far", or "" for neither."""
        if not self.ablation:
            return ""
        if self.material is not None:
            return "layer" if self.material.freezing else "far"
        return "far" if self.initial.front is None else "layer"

    def nameless(self) -> "Setup":
        """Return this setup without its materials' names, so that all names share one program."""
        parts = {name: getattr(self, name) for name in ("material", "far", "layers")}
        return dataclasses.replace(self, **nameless(parts))

    def scaled(self, origin: Any = 0.0) -> tuple[Problem, Scales]:
        """Return the dimensionless problem and its scales.

        `origin` is an offset that the caller subtracted from `times`. The functions of time still
        expect the original clock, so it is added back for them.
        """
        scales = Scales.of(self.times, self.material)
        scales = dataclasses.replace(scales, start=scales.start + origin)
        front = 0.0 if self.initial.front is None else self.initial.front
        profile, shape = self.initial.temperature, self.geometry or Slab()
        body = None
        if not self.is_plain:
            body = Body.of(shape, self.material, self.far, self.layers, scales)
            stirring = self.buoyancy and self.buoyancy.scaled(scales)
            body = dataclasses.replace(body, ablates=self.ablates, stirring=stirring)
        front = front / scales.length
        if body is not None and body.shell_layers:
            front = jnp.where(front > 0, front + body.shell, 0)
        problem = Problem(
            self.wall.scaled(scales),
            scales.signal(self.front_flux, scales.flux),
            front,
            None if profile is None else scales.profile(profile),
            scales.duration,
            body,
            np.inf if self.material is None else SEASON / scales.duration,
            self.initial.front is None,
        )
        if self.water is not None:
            problem = dataclasses.replace(problem, water=self.water.scaled(scales, self.material))
        return problem, scales


def checked_body(
    material: Any, far: Any, geometry: Geometry | None, *, ablation: bool = False
) -> dict[str, Any]:
    """Check these arguments of `solve` or `invert`, and return them as fields of a `Setup`.

    Names of materials are looked up, and defaults are filled in.
    """
    if isinstance(far, Water):
        body = checked_body(material, None, geometry)
        return body | {"water": far.under(body["material"])}
    layers = as_layers(material)
    material = growing_material(layers) if layers else as_material(material)
    if geometry is not None:
        require_instance(geometry, Geometry, "geometry", "jstefan.Cylinder(r) or Sphere(r)")
    if far is not None:
        require_instance(far, FarPhase, "far", "jstefan.FarPhase(material, temperature)")
        if layers and far.material is not None:
            raise InputError(
                "`FarPhase.material` is given, but each layer has its own two phases. Leave it out."
            )
        far = far if layers else far.beyond(material, ablation=ablation)
    return at_working_precision(
        {"material": material, "far": far, "geometry": geometry, "layers": layers}
    )


def at_working_precision(tree: Any) -> Any:
    """Retrace callables that were wrapped before `jax_enable_x64` last changed."""

    def is_function(node: Any) -> bool:
        return isinstance(node, Function)

    return jax.tree.map(
        lambda node: node.at_working_precision() if is_function(node) else node,
        tree,
        is_leaf=is_function,
    )


def covers(function: Function | None, end: Any, slack: Any) -> Bool[Array, ""] | bool:
    """Return whether `function` is defined from 0 to `end`, within the relative `slack`."""
    breaks = None if function is None else function.breaks
    if breaks is None:
        return True
    spans = (breaks[0] <= slack * end) & (breaks[-1] >= end * (1 - slack))
    return (spans | (end == 0)) & jnp.all(breaks[1:] >= breaks[:-1])


def valid_material(material: Material | None) -> Bool[Array, ""] | bool:
    if material is None:
        return True
    properties = jnp.array(typical(material)[:4])
    positive = jnp.all((properties > 0) & jnp.isfinite(properties))
    return positive & jnp.isfinite(material.melting_temperature)


def clock_error(times: Float[Array, " time"]) -> Float[Array, ""]:
    """Return the rounding error of a time, as a fraction of the span of `times`."""
    largest = jnp.maximum(jnp.abs(times[0]), jnp.abs(times[-1]))
    return np.finfo(times.dtype).eps * largest / (times[-1] - times[0])


def input_status(setup: Setup, problem: Problem, origin: Any = 0.0) -> Int[Array, ""]:
    """Check the times, the material, the body and the spans of series, and return a `Status`.

    `value_status` has the checks that must sample the wall.
    """
    times = setup.times
    ordered = jnp.all(times[1:] >= times[:-1]) & (problem.duration > 0)
    slack = 1e-9 + 8 * clock_error(times + origin)
    covered = covers(problem.temperature, problem.front, slack)
    for signal in problem.signals:
        covered &= covers(signal, 1.0, slack)
    fits = True
    if problem.body is not None:
        fits = _fits_inside(problem.body, problem.front, slack)
        covered &= _covers_far(problem.body, problem.front, slack)
    return first_failure(
        (~(ordered & jnp.isfinite(problem.duration)), Status.BAD_TIMES),
        (jnp.logical_not(valid_material(setup.material)), Status.BAD_MATERIAL),
        (~((problem.front >= 0) & jnp.isfinite(problem.front)), Status.BAD_THICKNESS),
        (jnp.logical_not(fits), Status.BAD_BODY),
        (jnp.logical_not(covered), Status.BAD_SERIES),
        *([(~setup.buoyancy.valid, Status.BAD_BUOYANCY)] if setup.buoyancy else []),
        *([] if setup.guessed_ice is None else [(_misjudged(setup), Status.ICE_OR_NOT)]),
    )


def _misjudged(setup: Setup) -> Any:
    """Return whether `guessed_ice` disagrees with the material's actual properties."""
    return jnp.all(jnp.array(list(like_ice(setup.material).values()))) != setup.guessed_ice


def _fits_inside(body: Body, front: Array, slack: Array) -> Any:
    """Return whether the first front, the layers and the far end all fit in the body."""
    fits = body.geometry.radius > 0
    if body.extent is not None:
        fits &= (front <= body.extent * (1 + slack)) & (body.extent > 0)
    if len(body.layers) > 1 and body.extent is not None:
        upper, last = sum(each.thickness for each in body.layers[:-1]), body.layers[-1].thickness
        fits &= (upper < body.extent) & (
            (last == 0) | (jnp.abs(upper + last - body.extent) < 1e-4 * body.extent)
        )
    for each in body.layers[:-1]:
        fits &= each.thickness > 0
    if body.ablates == "far":
        fits &= front == 0
    if body.geometry.inward:
        fits &= body.extent <= body.geometry.radius * (1 + slack)
    return fits


def _covers_far(body: Body, front: Array, slack: Array) -> Any:
    """Return whether the far phase's first profile covers the depths from `front` to the end.

    In a body with no end, a profile need only cover the front, and keeps its last value beyond.
    """
    breaks = None if body.far is None else body.far.temperature.breaks
    if breaks is None:
        return True
    end = front if body.extent is None else body.extent
    spans = (breaks[0] <= front + slack * breaks[-1]) & (breaks[-1] >= end * (1 - slack))
    return spans & jnp.all(breaks[1:] >= breaks[:-1])


def stall_status(problem: Problem) -> Status:
    """Return the status for a step that did not converge. A `Heating` is the likely cause."""
    balances = (getattr(wall, "balance", None) for wall in (problem.wall, problem.end))
    given = any(isinstance(each, ProbedHeating) for each in balances)
    return Status.NO_BALANCE if given else Status.STALLED


def has_wrong_sign(values: Array) -> Bool[Array, ""]:
    """Return whether `values` dip below zero by more than rounding."""
    return jnp.min(values) < -1000 * np.finfo(values.dtype).eps * jnp.max(values)


def value_status(
    problem: Problem, times: Array, profile: Array, *, either_sign: bool = False
) -> Int[Array, ""]:
    """Check the walls' values and the initial `profile`, and return a `Status`.

    The walls are sampled at `times` and at the points of their series. With `either_sign`, the wall
    may work against the front.
    """
    breaks = [signal.breaks for signal in problem.signals if signal.breaks is not None]
    times = jnp.concatenate([times, *(jnp.clip(points, times[0], 1) for points in breaks)])
    on_temperature, _, drive = problem.wall.at(times)
    total = in_parts(jnp.sum, drive + problem.front_flux(times)) + jnp.sum(profile)
    negative = jnp.any(on_temperature < 0) | (not either_sign and has_wrong_sign(drive))
    impossible = []
    for wall in filter(None, (problem.wall, problem.end)):
        code = Status.BAD_SURFACE if wall.nonlinear else Status.WRONG_SIGN
        impossible += [(found, code)] if (found := wall.impossible(times)) is not False else []
    if problem.end is not None:
        at_end = problem.end.at(times)
        total, negative = total + jnp.sum(at_end.drive), negative | jnp.any(at_end[0] < 0)
    return first_failure(
        (~jnp.isfinite(total), Status.NOT_FINITE),
        *impossible,
        (negative, Status.WRONG_SIGN),
        (has_wrong_sign(profile), Status.WRONG_START),
    )
