"""A direct problem in two dimensions.

`box_setup` checks the arguments of `solve` for a `Box`, and gives a `BoxSetup` in the user's units.
`Section` is its dimensionless form. They correspond to `Setup` and `Problem` in one dimension.
"""

import copy
import dataclasses
import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from .._compile.tracing import is_traced
from .._messages import InputError
from .arrays import Values, as_axis, require_instance
from .body import UNIT, Stratum
from .box import Box, Region
from .callables import as_function
from .far import FarPhase, _insulates
from .field import Field, at_position, fields_in
from .functions import Constant, Function
from .geometry import Cylinder, Geometry, Slab
from .initial import Initial
from .layers import Layer, as_layers, require_filling
from .problem import Setup, at_working_precision, clock_error, covers, valid_material
from .pytree import pytree, static
from .scales import Scales, as_material, nameless
from .shapes import Fractions, Rectangle, Shape
from .status import Status, first_failure
from .walls import Wall


@pytree
class Inlay:
    """A part of a box that is of another material. `kind` is its index in `BoxSetup.layers`."""

    shape: Shape
    temperature: Any
    kind: int = static()


@pytree
class BoxSetup(Setup):
    """The arguments of `solve` for a `Box`, in the user's units.

    Here `layers` lists the distinct materials. The first fills the box, and `inlays` says where the
    others lie.
    """

    geometry: Any = None
    inlays: tuple[Inlay, ...] = ()
    pipes: tuple[Region, ...] = ()
    sides: Any = None
    """The condition of each side that is not insulated, the wall included."""

    def nameless(self) -> "BoxSetup":
        parts = {name: getattr(self, name) for name in ("material", "far", "layers", "geometry")}
        return dataclasses.replace(self, **nameless(parts))

    @property
    def walls(self) -> list[Wall]:
        return [*self.sides.values(), *(pipe.material for pipe in self.pipes)]

    @property
    def shapes(self) -> list[Shape]:
        return [*(each.shape for each in self.inlays), *(each.shape for each in self.pipes)]

    @property
    def is_level(self) -> bool:
        """Whether nothing can vary along y, so that the front stays flat."""
        given = self.geometry.regions or self.sides.keys() & {"bottom", "top"}
        varies = fields_in((self.sides, self.far, self.initial))
        return not (given or varies or isinstance(self.initial.front, Function))


def box_setup(
    wall: Wall,
    times: Values,
    initial: Initial,
    material: Any,
    front_flux: Any,
    far: Any,
    geometry: Box,
    ablation: Any,
    buoyancy: Any,
) -> BoxSetup:
    """Check the arguments of `solve` for a `Box`, and gather them."""
    require_instance(wall, Wall, "wall", "jstefan.Flux(h), Temperature(g) or Convection(c, g)")
    require_instance(initial, Initial, "initial", "jstefan.Initial(front, temperature)")
    drain = as_function(front_flux, "front_flux")
    _refuse_other_physics(drain, far, ablation, buoyancy)
    layers = as_layers(material)
    if layers and far is not None and far.material is not None:
        raise InputError(
            "`FarPhase.material` is given, but each layer has its own two phases. Leave it out."
        )
    growing = None if layers else as_material(material)
    layers = layers or (Layer(growing or UNIT, other=far and far.material),)
    main = next(layer for layer in layers if not layer._inert)
    growing = None if material is None else main.material
    kinds, inlays = _materials(main, layers, geometry)
    initial, far = _start(initial, far, main, geometry)
    sides = {"wall": wall} | (geometry.sides or {})
    if far._bounded and not _insulates(far.boundary):
        if "far" in sides:
            raise InputError("Both `far.boundary` and `Box.sides` give the far side. Keep one.")
        sides["far"] = far.boundary
    pipes = tuple(region for region in geometry.regions if region.is_pipe)
    if fields_in(pipes):
        raise InputError(
            "A pipe's condition cannot vary around it. Give a function of time, not a `Field`."
        )
    setup = BoxSetup(
        wall,
        as_axis(times, "times"),
        initial,
        growing,
        drain,
        far,
        geometry,
        kinds,
        inlays=inlays,
        pipes=pipes,
        sides={name: each for name, each in sides.items() if not _insulates(each)},
    )
    for each in setup.walls:
        if each.needs_units and growing is None:
            raise InputError(
                f"`{type(each).__name__}` is in °C and W/m², but without a material the problem "
                "is dimensionless. Give `material`, or use `Heating`."
            )
    return at_working_precision(setup)


def _refuse_other_physics(drain: Function, far: Any, ablation: Any, buoyancy: Any) -> None:
    """Raise if the arguments ask for what only one dimension has. `drain` is the front flux."""
    if ablation:
        raise InputError(
            "With `ablation` the wall recedes, and a `Box` keeps its shape. Leave out `ablation` "
            "so that the melt stays, or solve in one dimension."
        )
    if buoyancy is not None:
        raise InputError(
            "`buoyancy` is a correlation for a flat layer, and flow in the melt is not modelled "
            "in a `Box`. Leave it out and raise the melt's conductivity, or solve in one dimension."
        )
    if not isinstance(far, FarPhase | None):
        raise InputError(
            f"`far` is a {type(far).__name__}, but all of a `Box` conducts, and none of it is "
            "mixed. Give jstefan.FarPhase(None, temperature), and any heat from beyond as "
            "`Box.sides`."
        )
    if isinstance(drain, Constant) and not is_traced(drain) and drain.value != 0:
        raise InputError(Status.NO_FRONT_FLUX.message, "front_flux", status=Status.NO_FRONT_FLUX)


def _materials(
    main: Layer, layers: tuple[Layer, ...], box: Box
) -> tuple[tuple[Layer, ...], tuple[Inlay, ...]]:
    """Return the distinct materials of a box, `main` first, and the inlays that place them.

    Layers become rectangles across the box, under its regions. Regions of one material share one
    entry, and so one enthalpy curve.
    """
    (width, height), parts = box.size, []
    require_filling(layers, width)
    tops = [*itertools.accumulate((each.thickness for each in layers[:-1]), initial=0.0), width]
    for layer, top, bottom in zip(layers, tops, tops[1:], strict=False):
        if layer is not main:
            parts.append((Rectangle((top, 0.0), (bottom, height)), None, layer))
    ahead = dataclasses.replace(main, thickness=1.0)
    for region in (each for each in box.regions if not each.is_pipe):
        given = region.material if isinstance(region.material, Layer) else Layer(region.material)
        # `as_layers` converts an inert layer for the schemes, and needs one that melts beside it.
        parts.append((region.shape, region.temperature, (as_layers([ahead, given]) or ())[-1]))
    kinds, inlays = [main], []
    for shape, temperature, layer in parts:
        kind = next((k for k, each in enumerate(kinds) if _alike(each, layer)), len(kinds))
        kinds += [layer] * (kind == len(kinds))
        inlays.append(Inlay(shape, temperature, kind))
    return tuple(kinds), tuple(inlays)


def _alike(first: Layer, second: Layer) -> bool:
    """Return whether two layers are known to have the same phases and melting curve."""
    (own, structure), (other, form) = (
        jax.tree.flatten((each.material, each.other, each.melting)) for each in (first, second)
    )
    return structure == form and all(  # type: ignore[operator]
        a is b or (not is_traced(a, b) and np.array_equal(a, b))
        for a, b in zip(own, other, strict=True)
    )


def _start(initial: Initial, far: Any, main: Layer, box: Box) -> tuple[Initial, FarPhase]:
    """Return the initial layer, and a far phase with the first temperature of all the rest.

    With no far phase given, the rest starts at `initial.temperature`, or where the phase change is
    about to begin.
    """
    if initial.temperature is not None and initial.front is None:
        if far is not None:
            raise InputError(
                "Both `initial.temperature` and `far.temperature` give the whole box its start. "
                "Leave one out, or give `initial.front`."
            )
        return Initial(), FarPhase(None, initial.temperature)
    if far is None:
        material, curve = main.material, main.melting
        untouched = curve.untouched(material.freezing) if curve else material.melting_temperature
        return initial, FarPhase(None, untouched)
    width = box.size[0]
    if far._bounded and not is_traced(far.length, width) and abs(far.length / width - 1) > 1e-6:
        raise InputError(
            f"`far.length` is {far.length:g}, but the box ends at {width:g}. Make them equal, or "
            "leave it out and give the far side's condition in `Box.sides`."
        )
    return initial, far


@pytree
class Section:
    """A `BoxSetup` in dimensionless form. `wall_at` scales each wall where it is sampled."""

    setup: BoxSetup
    scales: Scales
    size: tuple[Array, Array]
    geometry: Geometry
    """The geometry along x: a `Cylinder` if x is radial, and else a `Slab`."""
    strata: tuple[Stratum, ...]
    shapes: tuple[Shape, ...]
    """The shapes of the setup's inlays."""
    holes: tuple[Shape, ...]
    """The shapes of the setup's pipes."""

    @classmethod
    def of(cls, setup: BoxSetup) -> "Section":
        scales, box = Scales.of(setup.times, setup.material), setup.geometry

        def scaled(shape: Any) -> Any:
            if isinstance(shape, Fractions):
                return shape
            return jax.tree.map(lambda length: length / scales.length, shape)

        return cls(
            setup,
            scales,
            scaled(box.size),
            box.axis.scaled(scales.length) if isinstance(box.axis, Cylinder) else Slab(),
            tuple(Stratum.of(each, setup.material or UNIT, scales) for each in setup.layers or ()),
            tuple(scaled(each.shape) for each in setup.inlays),
            tuple(scaled(each.shape) for each in setup.pipes),
        )

    def wall_at(self, wall: Wall, position: Any = 0.0) -> Wall:
        """Return one of the setup's walls in dimensionless form, at a position along its side."""
        return at_position(wall, position * self.scales.length).scaled(self.scales)

    def level(self, degrees: Any) -> Array:
        """Return a temperature in °C as the dimensionless u."""
        return (degrees - self.scales.melting_temperature) / self.scales.temperature

    def first_front(self, y: Array) -> Array:
        """Return the initial thickness at the positions `y`, both dimensionless."""
        front, length = self.setup.initial.front, self.scales.length
        return (front(y * length) if callable(front) else front + 0 * y) / length

    def first_level(self, function: Function, x: Array, y: Array) -> Array:
        """Return a first temperature as u, at dimensionless points that broadcast together."""
        x, y = (each * self.scales.length for each in jnp.broadcast_arrays(x, y))
        return self.level(function(x, y) if isinstance(function, Field) else function(x))

    def status(self) -> Int[Array, ""]:
        """Check the times, materials, regions and spans of series, and return a `Status`."""
        setup, scales, (width, height) = self.setup, self.scales, self.size
        times, slack = setup.times, 1e-9 + 8 * clock_error(setup.times)
        ordered = jnp.all(times[1:] >= times[:-1]) & (scales.duration > 0)
        materials = [part for each in setup.layers or () for part in (each.material, each.other)]
        real = [valid_material(_with_heat(each)) for each in materials]
        real += [each.inert | (each.latent > 0) for each in self.strata]
        inside = [width > 0, height > 0, self.geometry.radius > 0]
        inside += [each.lies_in(self.size) for each in (*self.shapes, *self.holes)]
        if self.geometry.inward:
            inside.append(width <= self.geometry.radius * (1 + 1e-6))
        signals = [signal for wall in setup.walls for signal in self.wall_at(wall).signals]
        covered = [covers(signal, 1.0, slack) for signal in signals]
        thick: list[Any] = []
        assert setup.far is not None
        profile = scales.profile(setup.far.temperature)
        if setup.initial.front is None:
            covered.append(covers(profile, width, 1e-6))
        else:
            front = self.first_front(jnp.linspace(0, height, 65))
            thick += [jnp.all(front >= 0), jnp.isfinite(jnp.sum(front))]
            inside.append(jnp.min(front) <= width * (1 + 1e-6))
            if profile.breaks is not None:
                covered += [profile.breaks[0] <= jnp.min(front) + 1e-6 * width]
                covered += [profile.breaks[-1] >= width * (1 - 1e-6)]
            if setup.initial.temperature is not None:
                own = scales.profile(setup.initial.temperature)
                covered.append(covers(own, jnp.minimum(jnp.max(front), width), 1e-6))
        drains = jnp.any(scales.signal(setup.front_flux, 1.0)(jnp.linspace(0, 1, 65)) != 0)

        def fails(checks: list[Any]) -> Array:
            return ~jnp.all(jnp.array([True, *checks]))

        return first_failure(
            (~(ordered & jnp.isfinite(scales.duration)), Status.BAD_TIMES),
            (fails(real), Status.BAD_MATERIAL),
            (fails(thick), Status.BAD_THICKNESS),
            (fails(inside), Status.BAD_REGION),
            (fails(covered), Status.BAD_SERIES),
            (drains, Status.NO_FRONT_FLUX),
        )


def _with_heat(material: Any) -> Any:
    """Return a copy with a latent heat of 1, so that an inert material can be checked too."""
    made = copy.copy(material)
    made.__dict__["latent_heat"] = 1.0
    return made
