"""What loops and training code rely on: no shared buffers, no needless or confused compilation,
and no derivative that is silently wrong."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jstefan
from jstefan import Flux, Initial, Material, Series, Spectral, Temperature, examples, solve
from jstefan._compile import compiled
from jstefan._direct.spectral.planar.collocation import Collocation, SlabLayer, SlabStep
from jstefan._direct.spectral.planar.newton import differentiable, solve_step
from jstefan._problem.walls import Condition

TIMES = np.linspace(0, 1, 5)
QUICK = Spectral(6, 1e-2, steps=3, stages=2)


@pytest.fixture(params=[np.float32, np.float64])
def buffer(request):
    """Makes arrays of the working precision, aligned so that JAX can share their memory."""

    def make(values):
        values = np.asarray(values, request.param)
        memory = np.zeros(values.nbytes + 64, np.uint8)
        start = -memory.ctypes.data % 64
        array = memory[start : start + values.nbytes].view(values.dtype).reshape(values.shape)
        array[...] = values
        return array

    with jax.enable_x64(request.param is np.float64):
        yield make


@pytest.mark.slow
def test_a_refilled_buffer_gives_new_results_and_leaves_the_old(buffer):
    xs, ys, solutions = buffer(TIMES), buffer(TIMES), []
    for level in 0.1, 0.2, 0.3:
        ys[:] = level
        solutions.append(solve(Flux(lambda t: jnp.interp(t, xs, ys)), TIMES, scheme=QUICK))
    np.testing.assert_allclose([each.wall_flux[-1] for each in solutions], [0.1, 0.2, 0.3], 1e-6)
    first = solutions[0]
    np.testing.assert_allclose(first.temperature(0.0, 1.0), first.wall_temperature[-1], 1e-5)


def with_slope(slope):
    """The identity, with a derivative of `slope()`."""
    function = jax.custom_jvp(lambda t: t)
    function.defjvp(lambda inputs, tangents: (function(*inputs), slope() * tangents[0]))
    return function


def with_pullback(slope):
    function = jax.custom_vjp(lambda t: t)
    function.defvjp(lambda t: (function(t), None), lambda _, cotangent: (slope() * cotangent,))
    return function


def value_and_slope(function, t=0.6):
    return np.array(jax.value_and_grad(lambda t: function(t))(jnp.asarray(t)))


@pytest.mark.parametrize(
    "reader",
    [
        lambda ys: lambda t: jnp.interp(t, TIMES, ys),
        lambda ys: lambda t: jnp.interp(t, TIMES, jnp.asarray(ys)),
        lambda ys: jax.tree_util.Partial(jnp.interp, xp=TIMES, fp=jax.device_put(ys)),
        lambda ys: jax.jit(lambda t: jnp.interp(t, TIMES, ys)),
        lambda ys: lambda t: lax.cond(t.sum() > 0, lambda: jnp.sum(t * ys), lambda: t.sum()),
        lambda ys: with_slope(lambda: jnp.sum(ys)),
        lambda ys: with_pullback(lambda: jnp.sum(ys)),
    ],
    ids=["closure", "asarray", "shared array", "jit", "cond", "jvp", "vjp"],
)
def test_a_callable_keeps_the_numbers_that_it_was_wrapped_with(reader, buffer):
    ys = buffer(1 + TIMES)
    expected = value_and_slope(reader(buffer(ys)))
    wrapped = Flux(reader(ys)).flux
    ys[:] = 7
    np.testing.assert_allclose(value_and_slope(wrapped), expected, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("given", [np.asarray, jax.device_put], ids=["numpy", "shared array"])
def test_a_solution_shares_no_array_with_its_caller(given, buffer):
    arrays = [buffer(each) for each in (TIMES, 0.1 + TIMES / 9, 0.5, 0.1 - TIMES / 10, 2.0, 0.01)]
    times, fluxes, front, profile, conductivity, drain = map(given, arrays)
    wall = Flux(Series(times, fluxes))
    solution = solve(
        wall,
        times,
        initial=Initial(front, Series(times / 2, profile)),
        material=Material(conductivity, 1.0, 1.0, 1.0),
        front_flux=drain,
        scheme=QUICK,
    )
    before = [np.array(leaf) for leaf in jax.tree.leaves(solution)]
    for array in *arrays, wall.flux.values, solution.times:
        array *= 3
    np.testing.assert_equal([np.array(leaf) for leaf in jax.tree.leaves(solution)], before)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mapped", "buffer"), [(jax.vmap, np.float32), (jstefan.batch, np.float64)], indirect=["buffer"]
)
def test_a_batch_shares_no_array_with_its_caller(mapped, buffer):
    function = mapped(lambda ys: solve(Flux(Series(TIMES, ys)), TIMES, scheme=QUICK))
    ys, levels, results = buffer(np.zeros((2, 5))), np.linspace(0.1, 0.3, 20), []
    for level in levels:
        ys[:] = level
        results.append(function(ys))
    ys[:] = 0
    np.testing.assert_allclose([each.wall_flux[1, -1] for each in results], levels, rtol=1e-6)
    first = results[0]
    np.testing.assert_allclose(first.temperature(0.0, 1.0), first.wall_temperature[:, -1], 1e-5)


def counted(level, t):
    return lax.while_loop(lambda c: c[0] < 3, lambda c: (c[0] + 1, c[1] + level), (0, t))[1]


KINDS = {
    "relu": lambda level: lambda t: level * jax.nn.relu(t - 0.2),
    "softplus": lambda level: lambda t: level * jax.nn.softplus(t),
    "cond": lambda level: lambda t: lax.cond(t.sum() < 0.5, lambda: t * t, lambda: level * t),
    "scan": lambda level: lambda t: lax.scan(lambda c, x: (level * c + x, c), t, TIMES)[0],
    "while": lambda level: lambda t: counted(level, t),
    "jit": lambda level: jax.jit(lambda t: level * jnp.exp(t)),
    "checkpoint": lambda level: jax.checkpoint(lambda t: level * jnp.exp(t)),
    "jvp": lambda level: lambda t: level * with_slope(lambda: 2.0)(t),
    "vjp": lambda level: lambda t: level * with_pullback(lambda: 2.0)(t),
}


@pytest.mark.parametrize("kind", KINDS)
def test_callables_that_differ_only_in_numbers_share_a_compilation(kind, compilations):
    differentiate = jax.jacfwd if kind == "while" else jax.grad
    evaluate = jax.jit(lambda wall, t: (wall.flux(t), differentiate(wall.flux.__call__)(t)))
    evaluate(Flux(KINDS[kind](0.1)), 0.6)
    function = KINDS[kind](0.3)
    compilations.clear()
    result = evaluate(Flux(function), 0.6)
    assert compilations == []
    t = jnp.asarray(0.6)
    np.testing.assert_allclose(result, (function(t), differentiate(function)(t)))


def test_a_solve_with_relu_and_cond_compiles_once(compilations):
    def front(level):
        wall = Flux(lambda t: 0.1 + jax.nn.relu(KINDS["cond"](level)(t) - 2))
        return np.asarray(solve(wall, TIMES, scheme=QUICK).front)[-1]

    first = front(0.1)
    compilations.clear()
    assert front(0.2) == first
    assert compilations == []


@pytest.mark.parametrize("rule", [with_slope, with_pullback])
def test_callables_that_differ_only_in_their_derivative_are_not_confused(rule):
    slope = jax.jit(lambda wall: jax.grad(wall.flux.__call__)(0.6))
    state, walls = {}, []
    function = rule(lambda: state["slope"])
    for state["slope"] in 2.0, 3.0, 2.0:
        walls.append(Flux(lambda t: function(t)))
    state["slope"] = 9.0
    assert [slope(wall) for wall in walls] == [2, 3, 2]
    assert jax.tree.structure(walls[0]) == jax.tree.structure(walls[2])


def test_callables_that_differ_only_in_their_second_derivative_are_not_confused():
    def curved(curvature):
        function = jax.custom_jvp(lambda t: t)
        function.defjvp(lambda t, d: (function(*t), with_slope(lambda: curvature)(*t) * d[0]))
        return Flux(function)

    second = jax.jit(lambda wall: jax.hessian(wall.flux.__call__)(0.6))
    assert [second(curved(curvature)) for curvature in (2.0, 3.0)] == [2, 3]


def test_branches_and_loops_that_differ_are_not_confused():
    functions = [
        lambda t: lax.cond(t.sum() < 0.5, jnp.sin, jnp.cos, t),
        lambda t: lax.cond(t.sum() < 0.5, jnp.cos, jnp.sin, t),
        lambda t: lax.fori_loop(0, 2, lambda _, c: jnp.sin(c), t),
        lambda t: lax.fori_loop(0, 3, lambda _, c: jnp.sin(c), t),
        lambda t: lax.scan(lambda c, x: (c * x + 1, c), t, TIMES)[0],
        lambda t: lax.scan(lambda c, x: (c * x + 1, c), t, TIMES, reverse=True)[0],
    ]
    evaluate = jax.jit(lambda wall: wall.flux(0.6))
    for function in functions:
        np.testing.assert_allclose(evaluate(Flux(function)), function(jnp.asarray(0.6)))


def test_a_rule_with_whole_numbers_and_one_that_refuses_to_be_traced():
    @jax.custom_vjp
    def power(t, n):
        return t**n, n + 1

    power.defvjp(lambda t, n: (power(t, n), n), lambda n, cotangent: (n * cotangent[0], None))
    walls = [Flux(lambda t: power(t, jnp.int32(3))[0]) for _ in range(2)]
    assert jax.tree.structure(walls[0]) == jax.tree.structure(walls[1])
    np.testing.assert_allclose(value_and_slope(walls[0].flux), [0.6**3, 3])

    refusing = Flux(with_slope(lambda: {}["no derivative"])).flux
    assert refusing(0.6) == 0.6
    with pytest.raises(KeyError, match="no derivative"):
        value_and_slope(refusing)


def test_compiler_options_follow_the_device_in_use(monkeypatch):
    asked = []
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setattr(compiled, "compiler_options", lambda name, **_: asked.append(name) or {})
    cpu = jax.devices("cpu")[0]
    compiled.Compiled(jnp.sin)(TIMES)
    compiled.Compiled(jnp.sin)(jax.device_put(TIMES, cpu))
    with jax.default_device(cpu):
        compiled.Compiled(jnp.sin)(TIMES)
    assert asked == ["gpu", "cpu", "cpu"]


@pytest.mark.parametrize("differentiate", [jax.jacfwd, jax.grad])
def test_a_derivative_that_does_not_converge_is_nan(differentiate):
    collocation = Collocation(16, 2, 3e-9, fixes_flux=False, squared=True)

    def step(stefan):
        wall = Condition(jnp.ones(2), jnp.zeros(2), jnp.full(2, stefan))
        return SlabStep(SlabLayer(jnp.zeros(16), jnp.zeros(())), jnp.ones(()), wall, jnp.zeros(2))

    @jax.jit
    def slope(stefan, factor):
        # Stages that are far off make the approximate Jacobian a poor one.
        stages = solve_step(collocation, step(stefan))[0]
        stages = stages._replace(amplitudes=factor * stages.amplitudes, size=factor * stages.size)
        return differentiate(lambda s: differentiable(collocation, stages, step(s)).size[-1])(
            stefan
        )

    low, high = (examples.neumann(1 + side).front(1.0) ** 2 for side in (-1e-5, 1e-5))
    np.testing.assert_allclose(slope(1.0, 1.0), (high - low) / 2e-5, rtol=1e-6)
    assert np.isnan(slope(1.0, 30.0))


@pytest.mark.slow
@pytest.mark.parametrize("coupled", [False, True])
def test_gradient_at_large_stefan_numbers_is_right_or_nan(coupled):
    scheme = Spectral(coupled=True) if coupled else None
    slope = jax.jit(jax.grad(lambda g: solve(Temperature(g), TIMES, scheme=scheme).front[-1]))
    for stefan in 30.0, 70.0, 100.0, 1e4:
        low, high = (examples.neumann(stefan + side).front(1.0) for side in (-1e-3, 1e-3))
        if coupled or stefan < 100 or not np.isnan(slope(stefan)):
            np.testing.assert_allclose(slope(stefan), (high - low) / 2e-3, rtol=1e-5)


@pytest.mark.slow
def test_a_jacobian_of_many_temperatures_is_not_held_once_for_each_mode():
    x, t, knots = np.linspace(0, 1, 50), np.linspace(0, 1, 700)[:, None], np.linspace(0, 1, 20)

    def field(ys):
        return solve(Flux(Series(knots, ys)), TIMES, scheme=Spectral(steps=8)).temperature(x, t)

    memory = jax.jit(jax.jacfwd(field)).lower(1 + knots).compile().memory_analysis()
    assert memory.temp_size_in_bytes < 16 * memory.output_size_in_bytes


@pytest.mark.slow
def test_derivatives_of_the_temperature():
    exact = examples.example_2()
    solution = solve(Flux(exact.flux), TIMES, initial=exact.initial)
    slopes = jax.jacfwd(solution.temperature, (0, 1))(0.3, 0.6)
    np.testing.assert_allclose(slopes, jax.grad(exact.temperature, (0, 1))(0.3, 0.6), rtol=1e-5)
