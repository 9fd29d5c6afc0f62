"""The result of `Solution.read`: a solution at other times, such as those of measurements.

In a fit, each observation predicts its values from such `Readings`.
"""

import dataclasses

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from .._compile.compiled import Compiled
from .._problem.problem import Problem, Setup, input_status
from .._problem.pytree import pytree
from .._problem.scales import Scales
from .._problem.status import Status
from .floating.cover import Cover
from .scheme import Scheme


@pytree
class Readings:
    """The front, the wall and the temperature profiles at some times, in the user's units.

    `readings[a:b]` gives the readings at a slice of those times.
    """

    front: Float[Array, " time"]
    wall_flux: Float[Array, " time"]
    wall_temperature: Float[Array, " time"]
    status: Int[Array, ""]
    _profiles: Float[Array, "time coefficient"]
    _scheme: Scheme
    _scales: Scales
    _problem: Problem
    ablated: Float[Array, " time"] | None = None
    cover: Cover | None = None
    """The snow, the water and the dates of floating ice."""

    def temperature(self, x: ArrayLike) -> Float[Array, "time depth"]:
        """The temperature at each time and at each distance `x` from the wall."""
        front, depth = (
            self.front[:, None] / self._scales.length,
            jnp.asarray(x) / self._scales.length,
        )
        field = self._scheme.field(self._problem, front, self._profiles[:, None], depth)
        return self._scales.degrees(field)

    @property
    def deepest(self) -> Array:
        """The greatest distance from the wall at which the model computes a temperature."""
        body = self._problem.body
        if self.cover is not None and self.ablated is not None:
            afloat = self._problem.water is not None
            return jnp.max(self.front + self.ablated) + (jnp.inf if afloat else 0)
        if body is None or body.far is None:
            return jnp.max(self.front if self.ablated is None else self.front + self.ablated)
        return (jnp.inf if body.extent is None else body.extent * (1 + 1e-6)) * self._scales.length

    def __getitem__(self, part: slice) -> "Readings":
        names = "front", "wall_flux", "wall_temperature", "ablated", "cover", "_profiles"
        fields = {name: getattr(self, name) for name in names}
        return dataclasses.replace(self, **jax.tree.map(lambda values: values[part], fields))


@Compiled
def read(state: tuple[Scheme, Setup], times: Array) -> Readings:
    """Solve once, and return the `Readings` at `times`. A time out of range gives NaN."""
    scheme, setup = state
    problem, scales = setup.scaled()
    elapsed = scales.elapsed(times)
    within = jnp.abs(elapsed - 0.5) <= 0.5 + 1e-6
    elapsed = jnp.where(elapsed < 0, 0, jnp.where(elapsed > 1, 1, elapsed))
    trajectory = scheme.integrate(problem, elapsed, profiles=True)
    assert trajectory.profiles is not None
    front, flux, temperature, ablated = jax.tree.map(
        lambda values: jnp.where(within, values, jnp.nan),
        (trajectory.front, trajectory.wall_flux, trajectory.wall_temperature, trajectory.ablated),
    )
    invalid = input_status(setup, problem)
    return Readings(
        front * scales.length,
        flux * scales.flux,
        scales.degrees(temperature),
        jnp.where(invalid != Status.OK, invalid, trajectory.status),
        trajectory.profiles,
        scheme.knowing(None),
        scales,
        problem,
        None if ablated is None else ablated * scales.length,
        trajectory.cover and trajectory.cover.in_units(scales),
    )
