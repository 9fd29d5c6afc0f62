"""`invert` for a `Box`, as a `fit` of an `UnknownField` of flux and of any initial front."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._compile.compiled import Compiled
from ..._compile.tracing import is_traced
from ..._direct.plane.scheme import Enthalpy2D
from ..._direct.plane.solution import within
from ..._direct.solve import prepared, solve
from ..._fitting.fit import fitted
from ..._fitting.gauss_newton import GaussNewton
from ..._fitting.gradient_fit import GradientFit
from ..._fitting.observations import Front
from ..._fitting.unknown_field import UnknownField
from ..._fitting.unknowns import UnknownSeries
from ..._messages import InputError
from ..._problem.arrays import Values, as_axis, as_floats
from ..._problem.box import Box
from ..._problem.field import Field
from ..._problem.functions import Series
from ..._problem.initial import Initial
from ..._problem.pytree import pytree, static
from ..._problem.section import BoxSetup, Section
from ..._problem.status import Finding
from ..._problem.walls import Flux
from .estimate import BoxEstimate, summed_up

METHOD = GaussNewton(tolerance=0.1, rounds=20)
"""On a fixed grid the misfit has small ripples, so the iterates wander by about this tolerance."""
LEAST_PROBES = 120
"""With fewer probes, `GradientFit` samples too little of a field to choose its smoothness."""


@pytree
class FluxModel:
    """The model that is fitted: the solution in the box under a given flux and initial front."""

    times: Array
    initial: Initial
    material: Any
    far: Any
    geometry: Box
    has_layer: Any
    """1 if there is an initial front to find, and 0 if the record starts from zero thickness."""
    scheme: Enthalpy2D = static()

    def __call__(self, flux: Any, first_front: Series | None = None) -> Any:
        initial = self.initial
        if first_front is not None:
            thickness = self.has_layer * jnp.maximum(first_front.values, 0)
            initial = Initial(Series(first_front.points, thickness), initial.temperature)
        given = {"material": self.material, "far": self.far, "geometry": self.geometry}
        return solve(Flux(flux), self.times, initial=initial, scheme=self.scheme, **given)


def estimated_in_box(
    times: Values,
    front: Values,
    *,
    positions: Values,
    geometry: Any,
    initial: Initial | None = None,
    material: Any = None,
    front_flux: Any = 0.0,
    far: Any = None,
    noise: Values | None = None,
    method: Any = None,
    scheme: Any = None,
) -> BoxEstimate:
    """Do what `invert` does for plain numbers in two dimensions, but never warn."""
    measured: Any = _checked_fronts(times, front, positions, noise, geometry)
    times, initial = measured.times, Initial() if initial is None else initial
    given: dict[str, Any] = {"material": material, "far": far, "geometry": geometry}
    # An initial temperature with no thickness belongs to the layer that is still to be found, so it
    # is left out of this check.
    known = initial if initial.front is not None else Initial()
    settled, setup = prepared(
        Flux(_ALONG), times, initial=known, front_flux=front_flux, scheme=scheme, **given
    )
    assert isinstance(settled, Enthalpy2D) and isinstance(setup, BoxSetup)
    guess, first, has_layer = _guesses(setup.nameless(), measured)
    height = geometry.size[1]
    unknowns: dict[str, Any] = {"flux": UnknownField(guess, times[0], times[-1], height)}
    if initial.front is None and (is_traced(has_layer) or has_layer):
        unknowns["first_front"] = UnknownSeries(first, 0.0, height, 13, sd=first / 2)
    elif initial.front is None:
        initial = Initial()
    if isinstance(material, str):
        given["material"] = setup.material
    scheme = settled if scheme is not None else settled.for_fitting(setup)
    model = FluxModel(
        times[np.array([0, -1])], initial, **given, has_layer=has_layer, scheme=scheme
    )
    if isinstance(method, GradientFit):
        method = dataclasses.replace(method, probes=max(method.probes, LEAST_PROBES))
    result = fitted(_as_arrays(model), unknowns, {"front": measured}, method or METHOD)
    estimate = BoxEstimate(
        **summed_up(dataclasses.replace(result, losses=result.iterations)),
        times=times,
        positions=measured.positions,
        measured=measured.values,
        losses=result.losses,
        _fit=result,
    )
    if not is_traced(estimate.findings) and Finding.BAD_INPUT & int(estimate.findings):
        raise InputError(estimate.messages[0])
    return estimate


def _as_arrays(model: FluxModel) -> FluxModel:
    """Turn the model's numbers into arrays, so that `fit` compiles it without tracing it first."""
    return jax.tree.map(lambda leaf: np.asarray(leaf) if np.isscalar(leaf) else leaf, model)


_ALONG = Field(np.ones((2, 2)), [0.0, 1.0], [0.0, 1.0])
"""A placeholder for the flux, so that the scheme picks a grid for a wall that varies along y."""


def _checked_fronts(times: Any, front: Any, positions: Any, noise: Any, box: Any) -> Front:
    if not isinstance(box, Box):
        raise InputError(
            "`positions` lie along the wall of a box, and there is none. Give "
            "`geometry=jstefan.Box((depth, length))`, deep enough to hold the front."
        )
    if positions is None:
        raise InputError(
            "In a `Box` the front is measured at places along the wall. Give their y as "
            "`positions`, and `front` with a row for each time and a column for each of them."
        )
    times, front = as_axis(times, "times"), as_floats(front, "front")
    positions = within(box, 1, positions, "positions")
    if positions.ndim != 1 or front.shape != (times.size, positions.size):
        raise InputError(
            f"There are {times.size} times and {positions.size} `positions`, but front has shape "
            f"{front.shape}. Give a row for each time and a column for each position."
        )
    measured = Front(times, front, noise, positions=positions)
    if not is_traced(front, box.size):
        if np.nanmax(front) <= 0:
            raise InputError(
                "The front has no positive thickness. Give distances from the wall as positive "
                "numbers: flip the sign of negative depths."
            )
        if np.nanmax(front) > 1.15 * box.size[0] or np.mean(front > 1.03 * box.size[0]) > 0.05:
            raise InputError(
                f"The front gets to {np.nanmax(front):g}, beyond the far side of the box at "
                f"{box.size[0]:g}. Check the units, or make `Box.size` deeper."
            )
    return measured


@Compiled
def _guesses(setup: BoxSetup, measured: Front) -> tuple[Array, Array, Array]:
    """Guess a steady flux by an energy balance, the first thickness, and whether it is above 0."""
    section, seen = Section.of(setup), ~jnp.isnan(measured.values)
    scales, counts = section.scales, jnp.sum(seen, axis=1)
    fronts = jnp.where(seen, measured.values, 0) / scales.length
    means = jnp.sum(fronts, axis=1) / jnp.maximum(counts, 1)
    row, last = jnp.argmax(counts > 0), jnp.max(means)
    scatter = jnp.sum(seen[row] * (fronts[row] - means[row]) ** 2) / counts[row] ** 2
    has_layer = (means[row] > 1e-3 * last) & (means[row] ** 2 > 12 * scatter)
    first = jnp.where(has_layer, means[row], 0)
    volume, other = section.geometry.volume, section.strata[0].other
    assert setup.far is not None
    cold = jnp.minimum(section.first_level(setup.far.temperature, last, section.size[1] / 2), 0)
    warmed = jnp.minimum(last + jnp.sqrt(other.diffusivity(cold)), section.size[0])
    heat = volume(last, first) * (1 + last * (last - first) / 2)
    heat -= other.heat(cold) * volume(jnp.maximum(warmed, last), first)
    flux = scales.flux * jnp.maximum(heat, 0.05 * volume(last))
    return flux, scales.length * jnp.maximum(first, 1e-3 * last), has_layer.astype(flux.dtype)
