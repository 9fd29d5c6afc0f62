"""A callable that was wrapped before `jax_enable_x64` changed keeps its own numbers."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import log_ndtr

import jstefan
from jstefan import Convection, FarPhase, Flux, Initial, Material, Spectral, Temperature, solve

TIMES = np.linspace(0, 1, 5)
QUICK = Spectral(6, 1e-2, steps=3, stages=2)


@pytest.fixture(params=[True, False], ids=["to float64", "to float32"])
def earlier(request):
    """Calls a function at the precision that the test does not have."""

    def call(function, *arguments):
        with jax.enable_x64(not request.param):
            return function(*arguments)

    with jax.enable_x64(request.param):
        yield call


def rising(level):
    return lambda t: level * (1 + 0.1 * t)


evaluate = jax.jit(lambda wall: wall.flux(0.6))


def test_two_walls_through_one_jitted_solve_give_their_own_fronts(earlier):
    front = jax.jit(lambda wall: solve(wall, TIMES, scheme=QUICK).front)
    for level in 0.1, 0.3:
        expected = solve(Flux(rising(level)), TIMES, scheme=QUICK).front
        np.testing.assert_allclose(front(earlier(Flux, rising(level))), expected, rtol=1e-5)


FIELDS = {
    "wall": lambda f: Temperature(f),
    "second field": lambda f: Convection(2.0, f),
    "initial": lambda f: Initial(0.5, f),
    "far": lambda f: FarPhase(None, f, 2.0),
    "far boundary": lambda f: FarPhase(None, -1.0, 2.0, Flux(f)),
    "material": lambda f: Material(f, 1.0, 1.0, 1.0),
    "prior": lambda f: jstefan.Tikhonov(1e-3, f),
}


@pytest.mark.parametrize("field", FIELDS)
def test_a_callable_in_any_field_keeps_its_numbers(field, earlier):
    def is_callable(node):
        return getattr(node, "opaque", False)

    @jax.jit
    def value(holder):
        (function,) = filter(is_callable, jax.tree.leaves(holder, is_callable))
        return function(0.6)

    found = [value(earlier(FIELDS[field], rising(level))) for level in (0.1, 0.3)]
    np.testing.assert_allclose(found, [0.106, 0.318], rtol=1e-6)


def network(level):
    layers = eqx.nn.MLP(1, 1, 4, 1, key=jax.random.key(0), dtype=jnp.float32)
    return lambda t: level * layers(jnp.reshape(t, 1))[0]


KINDS = {
    "table": lambda level: lambda t: jnp.interp(t, TIMES, level * TIMES),
    "infinite bound": lambda level: lambda t: jnp.clip(level * t, -np.inf, np.inf),
    "constants by precision": lambda level: lambda t: level * log_ndtr(t),
    "index": lambda level: lambda t: jnp.asarray(level + TIMES)[(4 * t).astype(int)],
    "network": network,
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_callable_keeps_its_numbers(kind, earlier):
    for level in 0.1, 0.3:
        function = KINDS[kind](level)
        wall, expected = earlier(Flux, function), function(jnp.asarray(0.6))
        np.testing.assert_allclose([wall.flux(0.6), evaluate(wall)], float(expected), rtol=1e-5)


def test_a_wall_from_float32_regains_its_digits():
    with jax.enable_x64(False):
        wall = Flux(lambda t: 0.1 * t + jnp.interp(t, TIMES, TIMES / 3))
    np.testing.assert_allclose([wall.flux(0.6), evaluate(wall)], 0.26, rtol=1e-14)


def test_a_closure_that_changed_after_wrapping_is_not_read_again(earlier):
    state, values = {"level": 0.1}, 1 + TIMES
    wall = earlier(Flux, lambda t: state["level"] * jnp.interp(t, TIMES, values))
    state["level"], values[:] = 0.7, 9
    np.testing.assert_allclose([wall.flux(0.6), evaluate(wall)], 0.16, rtol=1e-6)


def test_a_closure_whose_formula_changed_is_refused(earlier):
    state = {"shape": jnp.sin}
    wall = earlier(Flux, lambda t: state["shape"](t))
    state["shape"] = jnp.cos
    with pytest.raises(ValueError, match="wrap the function again"):
        solve(wall, TIMES, scheme=QUICK)


def test_wrapped_numbers_are_changed_mapped_and_differentiated(earlier):
    wall = earlier(Flux, lambda t: 0.1 * t)
    tripled = jax.tree.map(lambda leaf: 3 * leaf, wall)
    np.testing.assert_allclose(tripled.flux(0.6), 0.18, rtol=1e-6)
    both = jax.tree.map(lambda *leaves: np.stack(leaves), wall, tripled)
    np.testing.assert_allclose(jax.vmap(evaluate)(both), [0.06, 0.18], rtol=1e-6)
    for each in wall, tripled:
        np.testing.assert_allclose(jax.tree.leaves(jax.grad(evaluate)(each)), [[0.6]], rtol=1e-6)


@pytest.mark.filterwarnings("ignore:Explicitly requested dtype")
def test_a_closure_over_a_vmap_that_has_ended_is_refused(earlier):
    walls = earlier(jax.vmap(lambda level: Flux(rising(level))), np.array([0.1, 0.3]))
    with pytest.raises(ValueError, match="wrap the function again"):
        jax.vmap(evaluate)(walls)


def test_a_program_that_equals_only_itself_survives_the_switch(earlier):
    def through_numpy(t):
        return 0.1 * jax.pure_callback(
            lambda t: np.sin(t), jax.typeof(t), t, vmap_method="expand_dims"
        )

    np.testing.assert_allclose(evaluate(earlier(Flux, through_numpy)), 0.1 * np.sin(0.6), rtol=1e-6)
