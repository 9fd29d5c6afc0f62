"""`solve`, its gradient and the inversions lower for CUDA, with no call back to the host and
no product below full precision."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jstefan
from jstefan._algebra.linalg import solve_lower

TIMES = np.linspace(0, 1, 5)


def lowered(function, argument=1 + TIMES):
    return jax.export.export(jax.jit(function), platforms=["cuda"])(argument).mlir_module()


def host_calls(module):
    targets = re.findall(r"custom_call @([\w.]+)", module)
    return [target for target in targets if re.search("callback|lapack", target)]


def imprecise_products(module):
    """The products that a recent card would compute in TF32, with 10 bits."""
    products = re.findall(r"stablehlo\.(?:dot_general|dot|convolution)\b.*", module)
    return [product for product in products if product.count("HIGHEST") != 2]


def assert_fit_for_a_gpu(function, argument=1 + TIMES):
    """`function` lowers for CUDA with no call to the host and no imprecise product."""
    module = lowered(function, argument)
    assert host_calls(module) == []
    assert imprecise_products(module) == []
    return module


def solution(values):
    initial = jstefan.Initial(1.0, jstefan.Series(TIMES, values * (1 - TIMES)))
    return jstefan.solve(jstefan.Flux(jstefan.Series(TIMES, values)), TIMES, initial=initial)


def solved(values):
    return jnp.sum(solution(values).front)


def solved_with_callables(values):
    """A network for the wall, and the whole Jacobian of large Stefan numbers."""
    wall = jstefan.Temperature(lambda t: jax.nn.relu(t * values) @ values)
    initial = jstefan.Initial(1.0, lambda x: values[0] * (1 - x))
    scheme = jstefan.Spectral(6, steps=2, stages=2, coupled=True)
    return jnp.sum(jstefan.solve(wall, TIMES, initial=initial, scheme=scheme).front)


def temperature(values):
    return jnp.sum(solution(values).temperature(TIMES, TIMES[:, None]))


def over_a_batch(function):
    return lambda values: jax.vmap(function)(jnp.stack([values, 2 * values]))


def test_a_callback_would_be_noticed():
    def calls_back(x):
        return jax.pure_callback(np.sin, jax.typeof(x), x)

    assert host_calls(jax.jit(calls_back).lower(TIMES).as_text())


def test_an_imprecise_product_would_be_noticed():
    assert len(imprecise_products(lowered(lambda x: x @ x))) == 1
    assert imprecise_products(lowered(lambda x: jnp.dot(x, x, precision="highest"))) == []


TRANSFORMED = {
    "value": solved,
    "batch": over_a_batch(solved),
    "gradient": jax.grad(solved),
    "callables": over_a_batch(jax.grad(solved_with_callables)),
    "temperature": temperature,
    "temperature-jacobian": jax.jacfwd(temperature),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", TRANSFORMED)
def test_solve(name):
    with jax.enable_x64(False):
        module = assert_fit_for_a_gpu(TRANSFORMED[name], np.float32(1 + TIMES))
    assert "stablehlo.while" in module
    assert "stablehlo.dot_general" in module


@pytest.mark.parametrize(
    "scheme",
    [jstefan.Spectral(6, stages=2), jstefan.Enthalpy(8, steps=4)],
    ids=["spectral", "enthalpy"],
)
@pytest.mark.slow
def test_bodies(scheme):
    def function(values):
        wall, far = jstefan.Flux(jstefan.Series(TIMES, values)), jstefan.FarPhase(None, -values[0])
        body = {"far": far, "geometry": jstefan.Sphere(values[1])}
        return jnp.sum(jstefan.solve(wall, TIMES, **body, scheme=scheme).temperature(0.1, TIMES))

    with jax.enable_x64(False):
        assert_fit_for_a_gpu(over_a_batch(jax.grad(function)), np.float32(1 + TIMES))


def test_theory_and_examples():
    def function(values):
        theory, exact = jstefan.theory, jstefan.examples.example_3()
        histories = {"times": TIMES, "flux": values, "front": values, "speed": values}
        field = theory.integral_temperature(0.1, 0.5, **histories, initial_temperature=1.0)
        there_and_back = theory.abel_inverse(TIMES, theory.abel(TIMES, values))
        return field + theory.norm(TIMES, there_and_back + exact.temperature(0.1, values))

    assert_fit_for_a_gpu(jax.value_and_grad(function))


def inverted(method):
    return lambda front: jnp.sum(jstefan.invert(TIMES, front, method=method).upper)


def fitted(front):
    def model(flux):
        return jstefan.solve(jstefan.Flux(flux), TIMES, scheme=jstefan.Spectral(4, steps=2))

    unknowns = {"flux": jstefan.UnknownSeries(1.0, 0, 1, 5, positive=True)}
    return jnp.sum(jstefan.fit(model, unknowns, {"": jstefan.Front(TIMES, front)})["flux"].upper)


FITS = {
    "invert": over_a_batch(jax.grad(inverted(jstefan.GaussNewton()))),
    "tikhonov": inverted(jstefan.Tikhonov()),
    "gradient-fit": over_a_batch(inverted(jstefan.GradientFit())),
    "fit": over_a_batch(jax.grad(fitted)),
    "field": lambda front: jstefan.invert(TIMES, front).temperature(0.1, TIMES),
}


@pytest.mark.parametrize("name", FITS)
@pytest.mark.slow
def test_fits(name):
    with jax.enable_x64(False):
        assert "stablehlo.dot_general" in assert_fit_for_a_gpu(FITS[name], np.float32(1 + TIMES))


def test_only_a_cpu_loops_over_a_batch_of_matrices():
    """The path follows the device that the program is made for, and not the default backend."""
    function, matrices = jax.vmap(lambda a: solve_lower(a, TIMES)), np.ones((3, 5, 5))
    assert "stablehlo.while" in jax.jit(function).lower(matrices).as_text()
    assert "stablehlo.while" not in lowered(function, matrices)


@pytest.mark.parametrize("platforms", [["cpu"], ["cpu", "cuda"], ["tpu"]], ids="+".join)
def test_an_exported_program_carries_no_internal_attribute(platforms):
    def front(level):
        scheme = jstefan.Spectral(6, 1e-2, steps=3, stages=2)
        return jstefan.solve(jstefan.Flux(level), TIMES, scheme=scheme).front

    # Lowered first for this process, so that a lowering that JAX has kept could be reused.
    jitted = jax.jit(front)
    jitted.lower(1.0)
    exported = jax.export.export(jitted, platforms=platforms)(1.0)
    for each in [exported, exported.vjp()] if platforms == ["cpu"] else [exported]:
        attributes = r"xla_cpu_small_call|inlineable|frontend_attributes|jstefan\.callee"
        assert re.findall(attributes, each.mlir_module()) == []
    if platforms == ["cpu"]:
        np.testing.assert_allclose(exported.call(1.0), jitted(1.0), rtol=1e-12)
