"""`solve` under jit, vmap and differentiation."""

import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jstefan
from jstefan import ExplicitEuler, Flux, Initial, Material, Series, Spectral, solve

TIMES = np.linspace(0, 1, 5)
POINT = np.array([1.2, 0.4, 0.8, 2.0, 1.3, 0.2])


def score(p, wall=Flux, scheme=None):
    """Depends on the wall, b, u0, two material properties and the front flux."""
    solution = solve(
        wall(lambda t: p[0] * (1 + 0.3 * jnp.sin(3 * t))),
        TIMES,
        initial=Initial(p[1], lambda x: p[2] * (p[1] - x)),
        material=Material(p[3], 1.0, 1.0, p[4]),
        front_flux=p[5],
        scheme=scheme,
    )
    return jnp.sum(solution.front) + solution.wall_temperature[2] + solution.speed[-1]


def differences(function, point, step=1e-5):
    shifts = step * np.eye(len(point))
    return np.array([(function(point + d) - function(point - d)) / (2 * step) for d in shifts])


@pytest.mark.parametrize(
    ("wall", "scheme"),
    [
        (Flux, None),
        (jstefan.Temperature, None),
        (lambda ambient: jstefan.Convection(2.0, ambient), Spectral(12, 1e-3, steps=12)),
        (Flux, ExplicitEuler(8, max_steps=10_000)),
    ],
)
@pytest.mark.slow
def test_gradient_matches_differences(wall, scheme):
    function = jax.jit(lambda p: score(p, wall, scheme))
    gradient = jax.jit(jax.grad(function))(POINT)
    np.testing.assert_allclose(gradient, differences(function, POINT, 1e-6), rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("wall", [Flux, jstefan.Temperature, lambda g: jstefan.Convection(2, g)])
@pytest.mark.parametrize("name", ["front_flux", "initial"])
def test_a_gradient_by_one_input_alone_can_be_traced(wall, name):
    def front(value):
        given = {name: Initial(value) if name == "initial" else value}
        return solve(wall(1.0), TIMES, scheme=Spectral(6, steps=2), **given).front[-1]

    assert jax.eval_shape(jax.grad(front), 0.1).shape == ()


@pytest.mark.slow
def test_forward_mode_and_hessian():
    def function(p):
        return score(p, scheme=Spectral(10, 1e-10))

    forward = jax.jit(jax.jacfwd(function))
    np.testing.assert_allclose(forward(POINT), differences(jax.jit(function), POINT), rtol=1e-6)
    hessian = jax.jit(jax.hessian(function))(POINT)
    np.testing.assert_allclose(hessian, differences(forward, POINT), rtol=1e-5, atol=1e-6)


@pytest.mark.slow
def test_gradient_at_zero_thickness():
    @jax.jit
    def function(p):
        solution = solve(Flux(p[0]), TIMES, initial=Initial(p[1]))
        return jnp.sum(solution.front + solution.wall_temperature + solution.speed)

    point, step = np.array([1.5, 0.0]), 1e-7
    one_sided = [float(function(point + d) - function(point)) / step for d in step * np.eye(2)]
    by_flux, by_front = jax.jit(jax.grad(function))(point)
    assert by_flux == pytest.approx(one_sided[0], rel=1e-5)
    assert np.isfinite(by_front)
    front = jax.jit(lambda b: solve(Flux(1.5), TIMES, initial=Initial(b)).front[-1])
    assert jax.grad(front)(0.0) == pytest.approx(float(front(1e-5) - front(0.0)) / 1e-5, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "wall", [jstefan.Temperature, lambda level: Flux(lambda t: level / jnp.sqrt(t))]
)
def test_gradient_of_front_at_where_the_first_speed_is_infinite(wall):
    def function(p):
        material, scheme = Material(p[1], 1.0, 1.0, 1.0), Spectral(8, steps=4, grading=2)
        solution = solve(wall(p[0]), TIMES, material=material, scheme=scheme)
        return jnp.sum(solution.front_at(p[2] * np.array([0.0, 0.1, 0.6])))

    both, point = jax.jit(jax.value_and_grad(function)), np.array([0.7, 1.3, 1.1])
    np.testing.assert_allclose(both(point)[1], differences(lambda p: both(p)[0], point), rtol=1e-5)


@pytest.mark.slow
def test_gradient_by_the_time_of_a_jump():
    @jax.jit
    def function(p):
        flux = Series(jnp.array([0, p[0], p[0], 1]), jnp.array([p[1], p[1], 0.5, 0.5]))
        return solve(Flux(flux), TIMES, initial=Initial(0.3)).front[-1]

    point = np.array([0.41, 1.5])
    np.testing.assert_allclose(jax.grad(function)(point), differences(function, point), rtol=1e-6)


def test_gradient_memory_grows_as_the_root_of_the_steps():
    def memory(steps):
        scheme = ExplicitEuler(20, max_steps=steps)
        gradient = jax.jit(jax.grad(lambda p: score(p, scheme=scheme)))
        return gradient.lower(POINT).compile().memory_analysis().temp_size_in_bytes

    assert memory(1_000_000) < 12 * memory(10_000)


@pytest.mark.parametrize("scheme", [None, Spectral(8, 1e-4, steps=6)])
def test_vmap_equals_a_loop_and_flags_each_member(scheme):
    def member(flux, front):
        return solve(Flux(flux), TIMES, initial=Initial(front), scheme=scheme)

    fluxes, fronts = np.array([1.0, 0.1, 1.5, -1.0, 1.0, np.nan]), np.array([0, 1, 0.3, 1, -1, 1])
    together = jax.jit(jax.vmap(member))(fluxes, fronts)
    assert together.ok.tolist() == [True, True, True, False, False, False]
    for index in range(3):
        alone = member(fluxes[index], fronts[index])
        np.testing.assert_allclose(together.front[index], alone.front, rtol=1e-11)
    np.testing.assert_allclose(together.front_at(TIMES)[:3], together.front[:3], atol=1e-14)
    assert "negative" in " ".join(together.messages)
    assert jstefan.Status(int(together.status[3])) == jstefan.Status.WRONG_SIGN
    np.testing.assert_allclose(
        together.temperature(0.0, 1.0)[:3], together.wall_temperature[:3, -1], rtol=1e-6
    )


def test_new_values_do_not_recompile(compilations):
    def call(level, front):
        wall = Flux(lambda t: level * jnp.where(t < 0.5, jnp.exp(t), 1.0))
        return solve(wall, front + TIMES, initial=Initial(front, lambda x: level * (front - x)))

    first = call(1.0, 0.25)
    compilations.clear()
    second = call(2, np.float64(0.125))
    assert compilations == []
    assert np.asarray(second.front)[-1] > np.asarray(first.front)[-1]


def test_another_material_does_not_recompile(compilations):
    solve(Flux(10), TIMES, material="ice")
    compilations.clear()
    assert solve(Flux(10), TIMES, material="sea-ice").material.name == "sea-ice"
    assert compilations == []


@pytest.mark.skipif(sys.platform != "linux", reason="counts Linux's memory maps")
def test_programs_are_released_before_the_memory_maps_run_out(monkeypatch):
    def maps():
        return Path("/proc/self/maps").read_bytes().count(b"\n")

    solve(Flux(1), TIMES, scheme=Spectral(7))
    before = maps()
    monkeypatch.setattr("jstefan._compile.compiled._short_of_memory_maps", lambda: True)
    monkeypatch.setattr("jstefan._compile.compiled.COMPILING", 0)
    assert solve(Flux(1), TIMES, scheme=Spectral(7)).ok
    assert maps() < before


def test_callables_that_differ_are_not_confused():
    functions = lambda t: t + 2.0, lambda t: t * 2.0, lambda t: 2.0 - t, lambda t: t**2, jnp.exp
    for function in functions:
        wrapped = Flux(function).flux
        np.testing.assert_allclose(wrapped(TIMES), function(TIMES))
    assert len({jax.tree.structure(Flux(function)) for function in functions}) == len(functions)


def test_import_is_light_and_changes_no_setting():
    code = (
        "import sys, jax; before = dict(jax.config.values); import jstefan;"
        "assert {key: jax.config.values[key] for key in before} == before;"
        "assert not {'pandas', 'matplotlib', 'typer', 'rich'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
