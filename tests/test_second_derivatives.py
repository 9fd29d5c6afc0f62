"""Derivatives of gradients, through each solver that attaches an implicit derivative in a scan."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jstefan
from jstefan import Convection, Enthalpy, FarPhase, Spectral, solve

DAY, YEAR = 86_400.0, 365.25 * 86_400.0
MONTH = DAY * np.arange(31)


def ice(factor, **keywords):
    wall = Convection(10 * factor, lambda t: -10 + 3 * jnp.sin(t / (3 * DAY)))
    return solve(wall, MONTH, material="ice", **keywords).front[-1]


def few_steps(factor):
    return ice(factor, scheme=Spectral(8, steps=12))


def steps_in_blocks(factor):
    return ice(factor, scheme=Spectral(8, steps=100))


def two_phases(factor):
    return ice(factor, far=FarPhase(None, 4.0, 3.0), scheme=Spectral(10, steps=12))


def in_a_users_scan(factor):
    return jax.lax.scan(lambda s, _: (s + few_steps(factor + s), None), 0 * factor, length=2)[0]


def spun_up(factor):
    times = np.linspace(0, YEAR, 74)
    ground = solve(
        Convection(10 * factor, lambda t: -3 + 12 * jnp.sin(2 * np.pi * t / YEAR)),
        times,
        material=jstefan.Material.named("thawing-soil", ice_content=0.3),
        far=FarPhase(None, -3.0, 8.0),
        scheme=Enthalpy(24, steps=73, spin_up=YEAR, cycles=3),
    )
    return ground.temperature(0.5, times).mean()


def in_a_box(factor):
    return solve(
        Convection(100 * factor, 50.0),
        [0.0, 600.0],
        material="octadecane",
        far=FarPhase(None, 22.0),
        geometry=jstefan.Box((0.02, 0.005), sides={"top": Convection(10, 20)}),
        scheme=Enthalpy(64, steps=100),
    ).front[-1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "function", [few_steps, steps_in_blocks, two_phases, in_a_users_scan, spun_up, in_a_box]
)
def test_a_gradients_derivative_is_that_of_differences(function):
    slopes = jax.jit(lambda at: jax.jvp(jax.value_and_grad(function), (at,), (1.0,)))
    differences = np.subtract(slopes(1 + 1e-5)[0], slopes(1 - 1e-5)[0]) / 2e-5
    np.testing.assert_allclose(slopes(1.0)[1], differences, rtol=1e-3)


@pytest.mark.slow
def test_every_order_of_the_two_modes_agrees():
    modes = jax.jacfwd, jax.grad
    found = [jax.jit(outer(inner(few_steps)))(1.0) for outer in modes for inner in modes]
    np.testing.assert_allclose(found, found[0], rtol=1e-7)
