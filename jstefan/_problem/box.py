"""`Box` and `Region`: a body in two dimensions, as the user describes it.

`section` checks a box against the other arguments of `solve`, and makes it dimensionless.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._compile.tracing import is_traced
from .._messages import InputError
from .arrays import as_floats, require_finite, require_instance
from .geometry import Cylinder
from .inert import Inert
from .layers import Layer
from .material import Material
from .pending import waits
from .pytree import pytree, static
from .shapes import Fractions, Shape, as_pair
from .walls import Wall

SIDES = "bottom", "top", "far"
MOST_REGIONS = 100
"""The limit on a box's regions, since each adds its own code to compile."""


@pytree
class Region:
    """A part of a `Box` that is of another material, such as a fin, or that is a pipe.

    Results are smooth in a shape's position and size, and in an array's fractions, so these can be
    fitted or optimised by their gradients.

    Args:
        shape: A `Rectangle`, a `Disc`, or a two-dimensional array of volume fractions from 0 to 1,
            whose equal tiles cover the whole box, with $x$ along its first axis. A tile that is
            partly filled conducts and stores heat as the mean of its materials by volume.
        material: An `Inert`, a `Material` or its name, or a `Layer` with no thickness, which can
            have a melting curve. A wall condition instead makes a `Rectangle` or a `Disc` a hollow
            pipe with that condition on its surface. A flux is then per unit of that surface's area.
        temperature: The region's temperature at the start, in °C. The default, None, is that of the
            body around it. A pipe has none.

    Examples:
        An aluminium fin, and a pipe that carries water at 60 °C:

        >>> import jstefan
        >>> metal = jstefan.Inert(200.0, 2700.0, 890.0)
        >>> fin = jstefan.Region(jstefan.Rectangle((0, 0), (0.015, 0.0005)), metal)
        >>> pipe = jstefan.Region(jstefan.Disc((0.01, 0.005), 0.001), jstefan.Convection(900, 60))
        >>> box = jstefan.Box((0.02, 0.005), regions=[fin, pipe])
        >>> print([region.is_pipe for region in box.regions])
        [False, True]
    """

    shape: Any
    material: Any
    temperature: Any = None

    def __post_init__(self) -> None:
        if waits(self):
            return
        if not isinstance(self.shape, Shape):
            self.__dict__["shape"] = Fractions(self.shape)
        if isinstance(self.material, str):
            self.__dict__["material"] = Material.named(self.material)
        if not isinstance(self.material, Inert | Material | Layer | Wall):
            raise InputError(
                f"`Region.material` is a {type(self.material).__name__}. Give a jstefan.Inert, a "
                "Material, its name or a Layer, or for a pipe a wall condition."
            )
        if isinstance(self.material, Layer) and not self.material._fills:
            raise InputError(
                "The `Layer` of a region has a thickness, but its shape says where it lies. Leave "
                "the thickness out."
            )
        if self.is_pipe and (isinstance(self.shape, Fractions) or self.temperature is not None):
            raise InputError(
                "A region with a wall condition is a hollow pipe, which needs an outline and holds "
                "no heat. Give a Rectangle or a Disc, and no `Region.temperature`."
            )
        if self.temperature is not None:
            degrees = as_floats(self.temperature, "Region.temperature")
            require_finite(degrees, "Region.temperature")
            if degrees.ndim:
                raise InputError("`Region.temperature` is an array. Give one number.")
            self.__dict__["temperature"] = degrees

    @property
    def is_pipe(self) -> bool:
        """Whether the region is a hollow pipe, with a wall condition in place of a material."""
        return isinstance(self.material, Wall)


@pytree
class Box:
    r"""A rectangular body in two dimensions, as the `geometry` of `solve`, `invert` or a `Case`.

    Use it where the front is curved: around a fin or a pipe, in a corner, or under a flux that
    varies along the wall. $x$ runs from the wall, and $y$ along it. The enthalpy per volume,
    $H(T)$, which includes the latent heat, obeys

    $$\frac{∂H}{∂t} = ∇ · (k ∇T)$$

    The `material` fills all that no region does. It starts at the temperature of the `FarPhase`,
    which may be a function of $x$ and $y$, or else at its melting point. No melt flows. The scheme
    is `Enthalpy2D`. A solution's `front` is the volume of the growing phase per unit of wall area,
    and `front_at(t, y)` is its thickness along $x$. With `material=None` all is dimensionless.

    Args:
        size: The lengths in $x$ and $y$, in m.
        regions: Up to 100 `Region`s. A later one lies over an earlier one, and a pipe cuts through
            all. By default there are none.
        sides: A dict of wall conditions for any of "bottom" ($y = 0$), "top" and "far", which is
            opposite the wall. By default a side is insulated. As at the wall, a positive `Flux`
            drives the front.
        axis: With the default, None, the section is plane. The others are axisymmetric. With a
            `Cylinder` the wall is that cylinder, so that $x$ is radial and $y$ axial. With "bottom"
            the axis is $y = 0$, so that the wall is a disc and $y$ its radius.

    Examples:
        The melt fraction of wax around an aluminium fin, after six minutes at 50 °C:

        >>> import jstefan
        >>> fin = jstefan.Rectangle((0, 0), (0.015, 0.0005))
        >>> box = jstefan.Box((0.02, 0.005), [jstefan.Region(fin, jstefan.Inert(200, 2700, 890))])
        >>> wall, start = jstefan.Temperature(50.0), jstefan.FarPhase(None, 22.0)
        >>> wax = jstefan.solve(wall, [0, 360], material="octadecane", far=start, geometry=box)
        >>> print(f"{wax.melt_fraction[-1]:.2f}")
        0.63
    """

    size: Any
    regions: Any = ()
    sides: Any = None
    axis: Any = None

    def __post_init__(self) -> None:
        regions = [self.regions] if isinstance(self.regions, Region) else self.regions or ()
        self.__dict__.update(regions=tuple(regions), sides=_named_sides(self.sides))
        if waits(self):
            return
        size = self.__dict__["size"] = as_pair(self.size, "Box.size")
        if any(not is_traced(each) and each <= 0 for each in size):
            raise InputError("`Box.size` is not positive. Give the lengths in x and y, above 0.")
        if len(self.regions) > MOST_REGIONS:
            raise InputError(
                f"{len(self.regions)} regions are too many: a box has at most {MOST_REGIONS}. Use "
                "symmetry, or give those of one material as an array of fractions.",
                "geometry.regions",
            )
        for index, region in enumerate(self.regions):
            require_instance(region, Region, f"Box.regions[{index}]", "Region(shape, material)")
            if not is_traced(region.shape, size) and not region.shape.lies_in(size):
                raise InputError(
                    f"`Box.regions[{index}]` does not lie in the box of {size[0]:g} × {size[1]:g}: "
                    f"it spans {_span(region.shape)}. A rectangle must lie within the box and be "
                    "thicker than 1/50,000 of it, and a disc must cover a part of it. Check the "
                    "unit, and that x runs from the wall and y along it."
                )
        self._settle_axis()

    @property
    def is_turned(self) -> bool:
        """Whether the box is axisymmetric about y = 0, so that y is a radius."""
        return isinstance(self.axis, Turned)

    def _settle_axis(self) -> None:
        axis, width = self.axis, self.size[0]
        if isinstance(axis, str) and axis == "bottom":
            axis = self.__dict__["axis"] = Turned()
        if not isinstance(axis, Cylinder | Turned | None):
            raise InputError(
                f"`Box.axis` is {axis!r}. Give jstefan.Cylinder(radius) for a wall that is a "
                'cylinder, or "bottom" to turn the section about y = 0.'
            )
        if isinstance(axis, Turned) and "bottom" in (self.sides or {}):
            raise InputError("The bottom is the axis, and has no area. Leave it out of `sides`.")
        if not isinstance(axis, Cylinder) or is_traced(axis, width):
            return
        if axis.inward and width > axis.radius * (1 + 1e-6):
            raise InputError(
                f"The box is {width:g} wide, and reaches past the axis at {axis.radius:g}. Keep "
                "`Box.size` within the radius."
            )


@pytree
class Turned:
    """The axis of a box that is axisymmetric about one of its sides.

    It stands for `axis="bottom"`, since a string cannot be a leaf of a pytree under `jit`.
    """

    side: str = static("bottom")

    def __repr__(self) -> str:
        return repr(self.side)


def _named_sides(sides: Any) -> dict[str, Wall] | None:
    if sides is not None and not isinstance(sides, Mapping):
        raise InputError("`Box.sides` must be a dict, such as {'top': jstefan.Flux(100.0)}.")
    named = {"far" if name == "right" else name: wall for name, wall in (sides or {}).items()}
    for name, wall in named.items():
        if name not in SIDES:
            raise InputError(
                f"A box has no side {name!r} in `Box.sides`. Choose from 'bottom' (y = 0), 'top' "
                "and 'far'. The condition at x = 0 is the wall's."
            )
        require_instance(wall, Wall, f"Box.sides[{name!r}]", "jstefan.Convection(10, 20)")
    return named or None


def _span(shape: Shape) -> str:
    spans = (np.array(shape.edges(axis), float) for axis in (0, 1))
    return " and ".join(f"{a:g} to {b:g} in {n}" for n, (a, b) in zip("xy", spans, strict=True))
