"""Compatibility conditions ("ties"): what a given initial temperature u₀ says about the flux.

If the flux ran on smoothly through the start, then h = −uₓ at the wall and uₜ = uₓₓ give

    h(0) = −u₀′(0),    ḣ(0) = −u₀‴(0).

`Ties.values` holds these as log h(0) and the rate ḣ(0)/h(0). A measured profile cannot be
differentiated, so both are read from a polynomial fitted to it, with the uncertainty of that fit.
They enter the fit as two more residuals, which `STARTS` in priors.py lets the data overrule.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial import legendre

from ..._algebra.linalg import solve_factored, stable_cholesky
from ..._direct.basis import legendre_values
from ..._problem.functions import Function

DEGREES = (6, 4)
"""The degree of the polynomial that is read, and of a coarser one that estimates its error."""
LEAST_SD = (0.001, 0.003)


class Ties(NamedTuple):
    """The compatibility conditions on log h(0) and on its rate."""

    values: Float[Array, " 2"]
    weights: Float[Array, " 2"]
    """One over the standard deviation, or 0 where the profile says nothing."""


def ties(temperature: Function | None, front: Array, mean_flux: Array) -> Ties:
    """Read the conditions from the initial `temperature` of a layer of thickness `front`."""
    if temperature is None:
        return Ties(jnp.zeros(2), jnp.zeros(2))
    thickness, knots = jnp.where(front > 0, front, 1), temperature.breaks
    span = thickness / 2 if knots is None else thickness
    xi = jnp.linspace(0, 1, 24) if knots is None else knots / span
    inside = (xi > -1e-5) & (xi < 1 + 1e-5)
    xi = jnp.clip(xi, 0, 1)
    values = jnp.where(inside, temperature(span * xi), 0)
    count, orders = jnp.sum(inside), np.arange(DEGREES[0] + 1)
    at_wall = np.array(
        [legendre.legval(-1, legendre.legder(np.eye(orders.size), n)) for n in (1, 3)]
    )
    readings = -at_wall * (2 / span) ** np.array([[1], [3]])

    def fitted(degree: Array) -> tuple[Array, Array]:
        used = orders < jnp.minimum(degree + 1, count)
        design = jnp.where(inside[:, None] & used, legendre_values(xi, orders.size), 0)
        factor = stable_cholesky(1e12 * design.T @ design) / 1e6
        coefficients = solve_factored(factor, values @ design)
        coefficients += solve_factored(factor, (values - design @ coefficients) @ design)
        scatter = jnp.sum((values - design @ coefficients) ** 2)
        rows = jnp.where(used, readings, 0)
        leverage = jnp.sum(rows * solve_factored(factor, rows.T).T, axis=1)
        return rows @ coefficients, leverage * scatter / jnp.maximum(count - jnp.sum(used), 1)

    (fine, coarse), variances = jax.vmap(fitted)(jnp.array(DEGREES))
    usable = (front > 0) & (fine[0] > 1e-3 * mean_flux) & jnp.all(jnp.isfinite(fine))
    flux = jnp.where(usable, fine[0], 1)
    rate = jnp.where(usable, fine[1], 0) / flux
    # The coarse polynomial's error is several times the fine one's.
    variance = jnp.where(usable, variances[0] + (fine - coarse) ** 2 / 9, 0) / flux**2
    sd = jnp.sqrt(variance + (np.array(LEAST_SD) * (1 + np.array([0, 1]) * jnp.abs(rate))) ** 2)
    # A straight profile is an idealisation, which says nothing of the rate.
    curved = usable & (jnp.abs(rate) > sd[1]) & (jnp.abs(rate) < 10)
    usable = jnp.stack([usable, curved])
    return Ties(jnp.where(usable, jnp.stack([jnp.log(flux), rate]), 0), usable / sd)
