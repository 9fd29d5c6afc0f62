"""The direct problem against exact solutions and the independent solver."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jstefan
from experiments.references.reference import reference
from jstefan import Convection, Flux, Initial, Series, Spectral, Temperature, examples, solve

TIMES = np.linspace(0, 1, 101)
PAPER = [examples.direct_example, examples.example_1, examples.example_2, examples.example_3]


def error(values, truth):
    return np.max(np.abs(np.asarray(values)[1:] / np.asarray(truth)[1:] - 1))


def switched(level, after, duration, xp):
    """A wavy signal that jumps by the factor `after`, off every round number."""
    return lambda t: (
        level * (1 + 0.4 * xp.sin(6 * t / duration)) * xp.where(t < 0.437 * duration, 1.0, after)
    )


@pytest.mark.parametrize("example", PAPER)
def test_examples_of_the_paper(example):
    exact = example()
    solution = solve(Flux(exact.flux), TIMES, initial=exact.initial)
    assert solution.ok
    assert error(solution.front, exact.front(TIMES)) < 1e-7
    np.testing.assert_allclose(solution.speed, exact.speed(TIMES), rtol=1e-5)
    np.testing.assert_allclose(solution.wall_flux, exact.flux(TIMES), rtol=1e-12)
    assert error(solution.wall_temperature, exact.wall_temperature(TIMES)) < 1e-6


@pytest.mark.parametrize("example", [examples.direct_example, examples.example_3])
def test_float32(example):
    exact = example()
    wall, initial, truth = Flux(exact.flux), exact.initial, np.asarray(exact.front(TIMES))
    with jax.enable_x64(False):
        solution = solve(wall, TIMES, initial=initial)
        assert solution.front.dtype == np.float32
        assert solution.ok
    assert error(solution.front, truth) < 1e-4


def test_output_times_do_not_change_the_steps():
    exact = examples.example_2()
    many = solve(Flux(exact.flux), TIMES, initial=exact.initial)
    few = solve(Flux(exact.flux), [0, 0.37, 1], initial=exact.initial)
    np.testing.assert_allclose(few.front, many.front[np.array([0, 37, 100])], rtol=1e-14)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("duration", "front", "level", "after"),
    [
        (1, 0, 1, 0.2),
        (1, 1e-6, 1, 3),
        (1e-3, 0.3, 30, 0.2),
        (1, 0.3, 1e-3, 0.2),
        (1, 0.3, 30, 0),
        (1e3, 3, 1, 0.2),
        (1e3, 0.3, 1e-3, 5),
    ],
)
def test_cold_starts_and_jumps(duration, front, level, after):
    times = duration * TIMES
    solution = solve(Flux(switched(level, after, duration, jnp)), times, initial=Initial(front, 0))
    truth = reference(
        switched(level, after, duration, np),
        times,
        front,
        np.zeros_like,
        breaks=[0.437 * duration],
        degree=60 if duration < front**2 else 26,
        tolerance=1e-9,
    )
    assert solution.ok
    assert error(solution.front, truth.front) < 1e-6


def test_a_very_thin_layer_grows_quasi_steadily():
    solution = solve(Flux(1e-3), 1e-3 * TIMES)
    energy = 1e-6 * TIMES
    assert error(solution.front, energy * (1 - 1e-3 * energy / 2)) < 1e-9


def test_zero_flux():
    assert np.all(solve(Flux(0), TIMES).front == 0)
    stored = solve(Flux(0), 100 * TIMES, initial=Initial(0.5, 2.0))
    assert stored.front[-1] == pytest.approx(0.5 * (1 + 2), rel=1e-7)


def test_a_heater_that_starts_late_on_no_layer():
    late = solve(Flux(Series([0, 0.5, 0.5, 1], [0, 0, 2, 2])), TIMES)
    prompt = solve(Flux(2), TIMES / 2)
    np.testing.assert_allclose(late.front[50:], prompt.front[::2], atol=1e-7)


def test_a_narrow_pulse_is_not_stepped_over():
    def pulse(t):
        return 1e-3 + 100 * ((t > 0.3131) & (t < 0.3141))

    solution = solve(Flux(pulse), TIMES, initial=Initial(0.01, 0))
    assert solution.front[-1] == pytest.approx(0.01 + 1e-3 + 0.1, rel=1e-4)


@pytest.mark.slow
def test_a_train_of_pulses_finer_than_the_probes():
    starts, width = np.arange(40) / 40, 2e-4
    wall = Flux(lambda t: jnp.where(t % (1 / 40) < width, 100.0, 0.0))
    edges = np.repeat(np.append(np.column_stack([starts, starts + width]), 1), 2)[1:-1]
    truth = solve(
        Flux(Series(edges, np.tile([100, 100, 0, 0], 40))), TIMES, initial=Initial(0.3, 0)
    )
    assert error(solve(wall, TIMES, initial=Initial(0.3, 0)).front, truth.front) < 1e-6


def test_a_long_rough_series():
    knots = np.linspace(0, 1, 150)
    values = np.random.default_rng(0).uniform(0.2, 2, knots.size)
    solution = solve(Flux(Series(knots, values)), TIMES, initial=Initial(0.3))
    truth = reference(
        lambda t: np.interp(t, knots, values), TIMES, 0.3, breaks=knots, degree=18, tolerance=1e-8
    )
    assert solution.ok
    assert error(solution.front, truth.front) < 1e-6


def test_a_profile_with_a_jump_keeps_its_heat():
    profile = Series([0, 0.123, 0.123, 0.5], [3, 3, 0, 0])
    solution = solve(Flux(0), [0, 100], initial=Initial(0.5, profile))
    assert solution.front[-1] == pytest.approx(0.5 + 3 * 0.123, rel=1e-7)


def test_an_unbounded_flux_from_nothing():
    exact = examples.neumann(1.0)
    assert error(solve(Flux(exact.flux), TIMES).front, exact.front(TIMES)) < 1e-7


@pytest.mark.parametrize("stefan", [1e-3, 0.01, 0.1, 1, 3, 10, 100])
def test_neumann_solution(stefan):
    exact, solution = examples.neumann(stefan), solve(Temperature(stefan), TIMES)
    assert solution.ok
    assert error(solution.front, exact.front(TIMES)) < 1e-7
    assert error(solution.wall_flux, exact.flux(TIMES)) < 1e-6


@pytest.mark.parametrize("stefan", [50, 200, 300, 1000, 1e4, 1e6])
def test_large_stefan_numbers(stefan):
    exact, solution = examples.neumann(stefan), solve(Temperature(stefan), TIMES)
    assert solution.ok
    assert error(solution.front, exact.front(TIMES)) < 1e-7
    assert error(solution.wall_flux, exact.flux(TIMES)) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("wall", "arguments", "start"),
    [
        (1000, {"initial": Initial(1e-6)}, 0),
        (1000, {"scheme": Spectral(steps=4)}, 0),
        (Series([0, 0.5, 0.5, 1], [0, 0, 1000, 1000]), {}, 0.5),
    ],
    ids=["thin start", "fixed steps", "late start"],
)
def test_other_starts_at_a_large_stefan_number(wall, arguments, start):
    solution = solve(Temperature(wall), TIMES, **arguments)
    np.testing.assert_allclose(solution.front[-1], examples.neumann(1000).front(1 - start), 1e-7)


def test_a_wall_temperature_that_jumps():
    solution = solve(Temperature(switched(1, 0.4, 1, jnp)), TIMES, initial=Initial(0.5, 0))
    wall = {"on_temperature": 1, "on_flux": 0, "breaks": [0.437], "tolerance": 1e-9}
    truth = reference(switched(1, 0.4, 1, np), TIMES, 0.5, np.zeros_like, degree=30, **wall)
    assert solution.ok
    assert error(solution.front, truth.front) < 1e-6


@pytest.mark.parametrize(
    ("speed", "front", "front_flux"), [(1, 0, 0), (0.5, 0, 0.7), (-0.3, 1, 0.8)]
)
@pytest.mark.parametrize("kind", ["flux", "temperature", "convection"])
def test_every_wall_with_a_front_flux(kind, speed, front, front_flux):
    exact = examples.travelling_wave(speed, front, front_flux)
    wall = {
        "flux": Flux(exact.flux),
        "temperature": Temperature(exact.wall_temperature),
        "convection": Convection(3.0, lambda t: exact.wall_temperature(t) + exact.flux(t) / 3),
    }[kind]
    solution = solve(wall, TIMES, initial=exact.initial, front_flux=front_flux)
    assert solution.ok
    assert error(solution.front, exact.front(TIMES)) < 1e-7
    assert error(solution.wall_flux, exact.flux(TIMES)) < 1e-5
    assert error(solution.speed, exact.speed(TIMES)) < 1e-5


def test_strong_convection_is_a_wall_temperature():
    solution = solve(Convection(1e9, 1.0), TIMES)
    assert error(solution.front, examples.neumann(1.0).front(TIMES)) < 1e-6


@pytest.mark.parametrize(("name", "degrees"), [("ice", -20.0), ("gallium", 40.0)])
def test_physical_units(name, degrees):
    material = jstefan.Material.named(name)
    excess = abs(degrees - material.melting_temperature)
    exact = examples.neumann(material.specific_heat * excess / material.latent_heat)
    times = 5e5 + 86400 * TIMES
    solution = solve(Temperature(degrees), times, material=name)
    diffused = material.diffusivity * 86400 * TIMES
    unit = material.density * material.latent_heat * material.diffusivity
    assert error(solution.front, exact.front(diffused)) < 1e-7
    assert error(solution.wall_flux, unit * exact.flux(diffused)) < 1e-6
    np.testing.assert_allclose(solution.wall_temperature, degrees)
    ends = solution.temperature(np.array([0, 10.0]), times[-1])
    np.testing.assert_allclose(ends, [degrees, material.melting_temperature], atol=1e-6)


def test_temperature_field():
    exact = examples.example_2()
    solution = solve(Flux(exact.flux), TIMES, initial=exact.initial)
    x, t = np.linspace(0, 2, 9), np.array([[0.9], [0.0], [0.333]])
    truth = np.maximum(exact.temperature(x, t), 0)
    np.testing.assert_allclose(solution.temperature(x, t), truth, atol=1e-7)
    with pytest.raises(ValueError, match="outside the interval"):
        solution.temperature(0.1, 1.5)
    assert "0.5 → 1.5" in repr(solution)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("wall", "initial", "bound"),
    [
        (Temperature(1.0), None, 1e-7),
        (Temperature(1.0), Initial(1e-3), 2e-4),
        (Temperature(lambda t: 1 + t), None, 3e-5),
        (Convection(1e9, 1.0), None, 1e-7),
        (Convection(30.0, 1.0), None, 3e-3),
        (Flux(lambda t: jnp.exp(t)), None, 1e-7),
        (Flux(lambda t: t), None, 1e-6),
        (Flux(Series([0, 0.5, 0.5, 1], [0, 0, 2, 2])), None, 1e-4),
        (Flux(0.0), Initial(0.5, 2.0), 7e-2),
    ],
)
def test_front_between_the_output_times(wall, initial, bound):
    # Every tenth time, in an array as long as TIMES so that it shares the compiled solver.
    coarse = solve(wall, np.round(TIMES, 1), initial=initial)
    truth = solve(wall, TIMES, initial=initial).front
    np.testing.assert_allclose(coarse.front_at(TIMES), truth, atol=bound)
    np.testing.assert_allclose(coarse.front_at(coarse.times), coarse.front, atol=1e-14)


def test_front_at_takes_any_shape_within_the_span():
    solution = solve(Temperature(1.0), TIMES)
    t = np.array([[1e-6, 0.004], [0.5555, 1.0]])
    np.testing.assert_allclose(solution.front_at(t), examples.neumann(1.0).front(t), rtol=1e-7)
    assert solution.front_at(0.3).shape == ()
    with pytest.raises(ValueError, match="outside the interval"):
        solution.front_at([0.5, 1.001])
    traced = jax.jit(solution.front_at)(np.array([-0.001, 0.0, 1.0, 1.001]))
    assert np.isnan(traced).tolist() == [True, False, False, True]


def test_a_sharp_profile_gets_more_modes_or_is_not_ok():
    arguments = {"wall": Flux(30), "times": 1e-3 * TIMES, "initial": Initial(3, 0)}
    solution = solve(**arguments)
    assert solution.ok
    half_space = 2 * 30 * np.sqrt(1e-3 / np.pi)
    assert solution.wall_temperature[-1] == pytest.approx(half_space, rel=1e-4)
    np.testing.assert_allclose(solution.front, 3, rtol=1e-6)
    with pytest.warns(jstefan.AccuracyWarning, match="modes"):
        assert not solve(**arguments, scheme=Spectral(modes=32)).ok
