"""The explicit scheme of Ghanmi, Mani-Aouadi and Triki. `ExplicitEuler` states its equations."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from .._algebra.small import select
from .._messages import InputError
from .._problem.arrays import require_count
from .._problem.problem import Problem, value_status
from .._problem.pytree import pytree, static
from .._problem.status import Status, first_failure
from .march import march
from .scheme import Scheme, Trajectory

SAFETY = 0.9
"""The time step as a share of the stability limit, unless the user fixes the step."""


class EulerState(NamedTuple):
    """The state between two steps. `values` are the temperatures at the nodes, `square` is s²."""

    time: Float[Array, ""]
    values: Float[Array, " node"]
    square: Float[Array, ""]
    lost: Float[Array, " 2"]
    """The rounding errors of `time` and `square`, for Kahan summation, since steps can be tiny."""
    supplied: Float[Array, ""]
    """The initial energy plus the net heat supplied since, for the energy balance."""
    steps: Int[Array, ""]
    status: Int[Array, ""]

    @property
    def running(self) -> Array:
        return (self.time < 1) & (self.status == Status.OK)


@pytree
class ExplicitEuler(Scheme):
    r"""The explicit finite differences of Ghanmi, Mani-Aouadi and Triki, for checking their paper.

    The paper is *Identification of a boundary influx condition in a one-phase Stefan problem*, and
    its misprints are corrected here. The error falls as the square of `cells`, and the cost grows
    as their cube, so for other work use `Spectral`. The scheme covers one phase in a slab, with
    constant properties and a linear wall condition. The initial thickness must be positive.

    In $ξ = x/s$ and $Z = s^2$, a forward Euler step of length $Δt$ updates the dimensionless
    temperatures $U$ at the nodes and the front by

    $$U ← U + \frac{Δt}{Z} \left( U_{ξξ} + \frac{ξ}{2} \dot Z \, U_ξ \right)$$

    $$Z ← Z + Δt \, \dot Z, \quad \dot Z = -2 \, U_ξ(1) - 2 s q$$

    where $q$ is `front_flux`, and the derivatives by $ξ$ are differences of second order. The
    wall's flux $h$ enters through the ghost node $U_{-1} = U_1 + 2 \, Δξ \, s h$. Stability needs
    $Δt ≤ Z \, Δξ^2 / 2$, and shorter steps for a fast front or a convective wall. A problem with a
    material is first scaled to this form.

    Args:
        cells: The number of intervals between the wall and the front, at least 3. The default is
            40.
        step: A fixed time step, in the unit of `times`. An unstable step is refused. With the
            default, None, each step is 0.9 of the stability limit, and at most the time span over
            `cells ** 2`.
        tolerance: `ok` is false when the energy balance shows a larger relative error than this.
            The default is 0.01.
        max_steps: The most time steps to take. The default is `2 ** 24`.

    Examples:
        The paper's Example 3, which is dimensionless, against its exact front:

        >>> import jstefan
        >>> exact = jstefan.examples.example_3()
        >>> wall, scheme = jstefan.Flux(exact.flux), jstefan.ExplicitEuler(cells=20)
        >>> solution = jstefan.solve(wall, [0, 1], initial=exact.initial, scheme=scheme)
        >>> print(f"{solution.front[-1]:.2f} {exact.front(1.0):.2f}")
        1.12 1.12
    """

    cells: int = static(40)
    step: float | None = static(None)
    tolerance: float = static(1e-2)
    max_steps: int = static(2**24)

    def __post_init__(self) -> None:
        require_count(self.cells, "cells", 3)
        require_count(self.max_steps, "max_steps", 1)
        for name in "step", "tolerance":
            if (value := getattr(self, name)) is not None and not value > 0:
                raise InputError(f"{name} is {value}. Give a positive number.")

    def integrate(
        self, problem: Problem, times: Float[Array, " time"], *, profiles: bool = False
    ) -> Trajectory:
        spacing = 1 / self.cells
        xi = np.linspace(0, 1, self.cells + 1).astype(times.dtype)

        def observe(state: EulerState) -> Array:
            """Front, speed, wall flux, wall temperature, energy defect and the profile."""
            u, front = state.values, jnp.sqrt(state.square)
            on_temperature, on_flux, drive = problem.wall.at(state.time)
            if problem.wall.fixes_temperature:
                flux = (3 * u[0] - 4 * u[1] + u[2]) / (2 * spacing * front)
            else:
                flux = (drive - on_temperature * u[0]) / on_flux
            speed = (4 * u[-2] - u[-3]) / (2 * spacing * front) - problem.front_flux(state.time)
            defect = front * (1 + spacing * (jnp.sum(u) - u[0] / 2)) - state.supplied
            summary = jnp.stack([front, speed, flux, u[0], defect])
            return jnp.concatenate([summary, u]) if profiles else summary

        def advance(state: EulerState) -> tuple[EulerState, Array]:
            before = observe(state)
            u, (front, speed, flux) = state.values, before[:3]
            on_temperature, on_flux, _ = problem.wall.at(state.time)
            biot = (
                0 if problem.wall.fixes_temperature else spacing * front * on_temperature / on_flux
            )
            stable = 1 / jnp.maximum(2 * (1 + biot) / (spacing**2 * state.square), speed**2 / 2)
            if self.step is None:
                # The second bound keeps the order where a thick layer would allow long steps.
                wanted = jnp.minimum(SAFETY * stable, spacing**2)
            else:
                wanted = self.step / problem.duration
            last = wanted >= 1 - state.time
            width = jnp.where(last, 1 - state.time, wanted)

            padded = jnp.append(u[1] + 2 * spacing * front * flux, u)
            left, centre, right = padded[:-2], padded[1:-1], padded[2:]
            diffusion = (left - 2 * centre + right) / spacing**2
            stretching = front * speed * xi[:-1] * (right - left) / (2 * spacing)
            values = jnp.append(centre + width * (diffusion + stretching) / state.square, 0)
            old = jnp.stack([state.time, state.square])
            gain = width * jnp.stack([1, 2 * front * speed]) + state.lost
            new = old + gain
            time = jnp.where(last, 1, new[0])
            status = first_failure(
                (wanted > stable * (1 + 1e-6), Status.UNSTABLE),
                (new[1] <= 1e-4 * problem.front**2, Status.VANISHED),
                (~jnp.isfinite(new[1]), Status.NOT_FINITE),
            )
            following = EulerState(
                time,
                pinned(values, time),
                new[1],
                gain - (new - old),
                state.supplied + width * (flux - problem.front_flux(state.time)),
                state.steps + 1,
                status,
            )
            following = select(status == Status.OK, following, state._replace(status=status))
            return following, jnp.stack([before, observe(following)])

        def pinned(values: Array, time: Array) -> Array:
            if not problem.wall.fixes_temperature:
                return values
            return values.at[0].set(problem.wall.at(time).drive)

        def read(records: Array, fractions: Array) -> Array:
            return records[:, 0].T + fractions * (records[:, 1] - records[:, 0]).T

        zero = jnp.zeros((), times.dtype)
        values = pinned(problem.initial_profile(jnp.asarray(xi)).at[-1].set(0), zero)
        fine = (jnp.arange(4096, dtype=times.dtype) + 0.5) / 4096
        profile = problem.initial_profile(fine)
        invalid = value_status(problem, fine, profile)
        blocked = first_failure(
            (invalid == Status.NOT_FINITE, invalid), (problem.front <= 0, Status.NO_LAYER)
        )
        energy = problem.front * (1 + jnp.mean(profile))
        state = EulerState(
            zero, values, problem.front**2, jnp.zeros(2), energy, jnp.int32(0), blocked
        )
        state, output = march(advance, read, state, times, self.max_steps)

        front, speed, flux, temperature, defect = output[:5]
        error = jnp.max(jnp.abs(defect) / front)
        if problem.wall.fixes_flux:
            # The steps may skip a short pulse of flux, and their own energy balance would not show
            # that. So compare it with the integral of the flux on a fine grid.
            supplied = energy + jnp.mean(problem.wall.at(fine).drive - problem.front_flux(fine))
            error = jnp.maximum(error, jnp.abs(supplied / state.supplied - 1))
            flux = problem.wall.at(times).drive
        status = first_failure(
            (invalid != Status.OK, invalid),
            (state.status != Status.OK, state.status),
            (state.time < 1, Status.OUT_OF_STEPS),
            (~(error <= self.tolerance), Status.TOO_FEW_CELLS),
        )
        field = output[5:].T if profiles else None
        error = lax.stop_gradient(error)
        return Trajectory(front, speed, flux, temperature, field, error, state.steps, status)

    def temperature(self, profiles: Float[Array, "*shape coefficient"], xi: Array) -> Array:
        hats = 1 - jnp.abs(self.cells * xi[..., None] - jnp.arange(self.cells + 1))
        return jnp.sum(profiles * jnp.maximum(hats, 0), axis=-1)
