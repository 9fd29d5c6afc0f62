"""The share of a body that is molten, `Solution.melt_fraction`, and the front at a given share."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._compile.compiled import Compiled
from .._messages import InputError
from .._problem.far import extent_of
from .._problem.geometry import Slab
from .._problem.melting import Dry
from .._problem.problem import Setup
from . import phases
from .enthalpy.scheme import Enthalpy
from .scheme import Scheme


@Compiled
def melt_fraction(state: tuple[Scheme, Setup, Array, Array | None]) -> Float[Array, " time"]:
    """The liquid share of the volume that can melt, at each of the setup's times.

    `state` is the scheme, the setup, and the front and the depth ablated at those times. In one
    material with a sharp melting point, the share follows from the front. Otherwise it is summed
    over the nodes of the enthalpy scheme.
    """
    scheme, setup, front, lost = state
    shape, end, layers = (
        setup.geometry or Slab(),
        extent_of(setup.far, setup.geometry),
        setup.layers,
    )
    if layers is None or (len(layers) == 1 and layers[0].melting is None):
        if lost is not None:
            solid = (lost + front, lost) if setup.ablates == "layer" else (end, lost + front)
            return 1 - shape.volume(*solid) / shape.volume(end)
        grown = shape.volume(front) / shape.volume(end)
        return 1 - grown if setup.material is not None and setup.material.freezing else grown
    assert isinstance(scheme, Enthalpy)
    _, grid, liquid = phases.liquid_at_nodes((scheme, setup), setup.times)
    volumes = grid.volumes[:, None] * (grid.layers[:, None] == np.arange(len(layers)))
    molten, whole = jnp.clip(liquid, 0, 1) @ volumes, jnp.sum(volumes, axis=0)
    counts = jnp.array([not isinstance(layer.melting, Dry) for layer in layers])
    changes = counts & (jnp.ptp(molten, axis=0) > 1e-6 * whole)
    counts = jnp.where(jnp.any(changes), changes, counts)
    return molten @ counts / jnp.maximum(whole @ counts, jnp.finfo(whole.dtype).tiny)


def front_at_fraction(setup: Setup, fraction: Array) -> Array:
    """The `front` at which the melt fraction is `fraction`, where the one determines the other."""
    layers = setup.layers or ()
    melting = [index for index, layer in enumerate(layers) if not layer._inert]
    if setup.ablates or melting[1:] or any(layers[i].melting is not None for i in melting):
        raise InputError(
            "With ablation, a melting curve or several layers that melt, a melt fraction has no "
            "one front. Solve at close `times`, and interpolate `melt_fraction`.",
            "melt_fraction",
        )
    shape, start, end = setup.geometry or Slab(), 0.0, extent_of(setup.far, setup.geometry)
    for index in melting:
        start = sum((layer.thickness for layer in layers[:index]), start)
        end = end if layers[index]._fills else start + layers[index].thickness
    grown = 1 - fraction if setup.material is not None and setup.material.freezing else fraction
    return shape.depth(shape.volume(start) + grown * shape.volume(end, start)) - start
