"""Solving in two dimensions. Each distinct problem compiles for some seconds, so they are few."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from test_export import assert_fit_for_a_gpu

import jstefan
from experiments.references import box_problems as known
from jstefan import (
    Box,
    Convection,
    Cylinder,
    Disc,
    Enthalpy2D,
    FarPhase,
    Field,
    Flux,
    Inert,
    InputError,
    Rectangle,
    Region,
    Status,
    Temperature,
    solve,
)
from jstefan._direct.plane.linear import from_neighbours, solve_linear

METAL, SQUARE = Inert(200.0, 2700.0, 890.0), Box((1.0, 1.0))


def assert_balanced(solution):
    supplied = np.asarray(solution.supplied_energy)
    assert np.abs(solution.stored_energy - supplied).max() < 1e-10 * np.abs(supplied).max()
    np.testing.assert_allclose(sum(solution.supplied_by.values()), supplied, rtol=1e-12)


@pytest.fixture(scope="module")
def prism():
    return solve(**known.prism())


def test_the_prism_freezes_as_it_should(prism):
    for check in known.prism_checks(prism):
        np.testing.assert_allclose(check.found, check.expected, rtol=2e-3, err_msg=check.name)
    assert prism.time_to(melt_fraction=0.5) == pytest.approx(float(prism.time_to(0.5)), rel=1e-9)
    np.testing.assert_allclose(prism.supplied_by["wall"], prism.supplied_by["bottom"], rtol=5e-3)
    assert_balanced(prism)
    assert "front" in repr(prism) and len(repr(prism).splitlines()) < 8


def test_the_corner_freezes_as_it_should():
    # With as many times as the prism has, it shares that program.
    solution = solve(**known.corner() | {"times": np.linspace(0, 0.02, 5)})
    for check in known.corner_checks(solution):
        np.testing.assert_allclose(check.found, check.expected, rtol=3e-3, err_msg=check.name)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["tilted plane", "InterFrost TH2"])
def test_a_start_that_varies_in_both_directions(name):
    problem, checks = known.PROBLEMS[name]
    solution = solve(**problem())
    for check in checks(solution):
        np.testing.assert_allclose(check.found, check.expected, rtol=5e-3, err_msg=check.name)
    assert_balanced(solution)


@pytest.mark.slow
def test_a_fin_and_the_gradient_by_its_size():
    def molten(size):
        solution = solve(**known.fin(*size))
        return solution.melt_fraction[2], solution

    size, run = np.array([0.015, 0.0005]), jax.jit(jax.value_and_grad(molten, has_aux=True))
    (_, solution), gradient = run(size)
    assert solution.ok
    np.testing.assert_allclose(solution.melt_fraction[1:], known.FIN_FRACTIONS, atol=2e-3)
    assert_balanced(solution)
    for step, slope in zip(1e-3 * np.diag(size), gradient, strict=True):
        difference = run(size + step)[0][0] - run(size - step)[0][0]
        assert difference / (2 * step.max()) == pytest.approx(float(slope), rel=1e-3)
    assert Status(int(run(2 * size)[0][1].status)) == Status.BAD_REGION


@pytest.mark.slow
def test_fractions_of_metal_from_a_fin_to_a_foam():
    """Where metal and wax share the cells, a front crosses many in a step, and Newton can cycle."""
    fin, scheme = np.zeros((4, 10)), Enthalpy2D((40, 20), steps=32, tolerance=0.05)
    fin[:3, 0] = 1
    solutions = [
        solve(**known.fin() | {"geometry": Box((0.02, 0.005), [region])}, scheme=scheme)
        for region in (Region(each, known.METAL) for each in (fin, 0.01 + 0.18 * fin))
    ]
    np.testing.assert_allclose(solutions[0].melt_fraction[1:], known.FIN_FRACTIONS, atol=5e-3)
    assert solutions[1].ok
    assert_balanced(solutions[1])


@pytest.mark.slow
def test_a_level_problem_about_an_axis_matches_one_dimension():
    wall, times, pipe = Convection(200.0, -15.0), np.linspace(0, 5400, 5), Cylinder(0.04, True)
    body = {"material": "ice", "far": FarPhase(None, 8.0)}
    line = solve(wall, times, geometry=pipe, **body)
    section = solve(wall, times, geometry=Box((0.04, 0.1), axis=pipe), **body)
    np.testing.assert_allclose(section.front, line.front, rtol=1e-3)
    np.testing.assert_allclose(section.front_at(times, 0.07), line.front, rtol=1e-3)
    np.testing.assert_allclose(section.wall_flux[1:], line.wall_flux[1:], rtol=1e-3)
    np.testing.assert_allclose(section.wall_temperature, line.wall_temperature, atol=0.02)


@pytest.mark.slow
def test_a_pipe_matches_a_cylinder():
    wall, times = Convection(30.0, -20.0), np.linspace(0, 432_000, 3)
    body = {"material": "ice", "far": FarPhase(None, 4.0)}
    line = solve(wall, times, geometry=Cylinder(0.05), **body)
    box = Box((1.2, 0.6), [Region(Disc((0.6, 0.0), 0.05), wall)])
    half = solve(Flux(0.0), times, geometry=box, **body)
    radius = np.sqrt(2 * 0.6 * half.front / np.pi + 0.05**2)
    np.testing.assert_allclose(radius - 0.05, line.front, rtol=6e-3, atol=1e-9)
    assert list(half.supplied_by) == ["regions[0]"]
    assert_balanced(half)


@pytest.mark.slow
def test_the_pictures_and_the_dataset(prism, tmp_path):
    dataset = prism.to_xarray()
    assert dataset["temperature"].dims == ("time", "x", "y")
    np.testing.assert_allclose(dataset["temperature"][1:, 0], -1, atol=1e-9)
    np.testing.assert_allclose(dataset["thickness"][1:4, -1], known.PRISM_DEPTHS, rtol=2e-3)
    assert prism.liquid_fraction(([0.1, 0.9], 0.9), 0.3).tolist() == [0, 1]
    assert prism.temperature((0.2, 0.6), 0.3) == pytest.approx(
        float(prism.temperature((0.6, 0.2), 0.3)), abs=2e-3
    )
    assert len(prism.plot().axes) == 5
    prism.animate(tmp_path / "prism.gif", frames=3)
    assert (tmp_path / "prism.gif").read_bytes().startswith(b"GIF")


@pytest.mark.parametrize("shape", [(5, 4), (4, 7)])
def test_the_linear_solver_inverts_its_system(shape):
    random = np.random.default_rng(0)
    links = random.random((shape[0] - 1, shape[1])), random.random((shape[0], shape[1] - 1))
    scales, side = 0.5 * (random.random(shape) > 0.2), random.normal(size=shape)
    y = jax.jit(solve_linear)(links, scales, side, 1e-12)
    np.testing.assert_allclose(y - scales * from_neighbours(links, scales * y), side, atol=1e-10)


@pytest.mark.slow
def test_a_gradient_lowers_for_a_gpu():
    def molten(fractions):
        box = Box((1.0, 1.0), [Region(fractions, Inert(50.0, 1.0, 1.0))])
        return solve(Convection(2.0, 1.0), [0, 1], geometry=box).melt_fraction[-1]

    assert_fit_for_a_gpu(jax.grad(molten), np.full((4, 4), 0.1))


def boxed(**keywords):
    return solve(Temperature(1.0), [0, 1], **{"geometry": SQUARE} | keywords)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Box((1, 1, 1)), "Three dimensions"),
        (lambda: Box((1, -1)), "not positive"),
        (lambda: Box((1, 1), [Region(Rectangle((0, 0), (2, 1)), METAL)]), "does not lie in"),
        (lambda: Box((1, 1), [Region(Disc((3, 0), 1), METAL)]), "does not lie in"),
        (lambda: Box((1, 1), [Region(Disc((0.5, 0.5), 5), METAL)]), "does not lie in"),
        (lambda: Box((1, 1), sides={"left": Flux(1.0)}), "no side 'left'"),
        (lambda: Box((1, 1), axis=Cylinder(0.5, inward=True)), "past the axis"),
        (lambda: Box((1, 1), sides={"bottom": Flux(1.0)}, axis="bottom"), "is the axis"),
        (lambda: Rectangle((0.5, 0), (0.1, 1)), "two opposite corners"),
        (lambda: Region(np.full((2, 2), 1.5), METAL), "from 0 to 1"),
        (lambda: Region(np.ones((2, 2)), Flux(1.0)), "needs an outline"),
        (lambda: Field(np.ones((2, 3)), [0, 1], [0, 1]), "a column for each position"),
        (lambda: Enthalpy2D(cells=20_000), "GB of memory"),
        (lambda: boxed(scheme=jstefan.Enthalpy(cells=20_000)), "GB of memory"),
        (lambda: boxed(scheme=jstefan.Spectral()), "one dimension"),
        (lambda: boxed(ablation=True), "keeps its shape"),
        (lambda: boxed(buoyancy=jstefan.Buoyancy(0.1)), "flow in the melt"),
        (lambda: boxed(far=jstefan.Water(1.0, 4.0)), "mixed"),
        (lambda: boxed(front_flux=1.0), "no single front"),
        (lambda: boxed(far=FarPhase(None, -1.0, 2.0)), "the box ends at 1"),
        (lambda: boxed(geometry=None, scheme=Enthalpy2D()), "needs `geometry"),
        (lambda: boxed(geometry=None, initial=jstefan.Initial(jnp.sin)), "varies along the wall"),
        (lambda: solve(Flux(Field(lambda t, y: t + y)), [0, 1]), "only with `geometry"),
    ],
)
def test_bad_input_is_refused_before_any_solve(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_bad_questions_are_refused(prism):
    for ask, message in (
        (lambda: prism.front_at(0.1, 1.5), "off the wall"),
        (lambda: prism.temperature(0.5, 0.1), "two coordinates"),
        (lambda: prism.temperature((2.0, 0.5), 0.1), "outside the box"),
        (lambda: prism.time_to(1.5), "does not get to"),
        (prism.fronts, "for one dimension"),
    ):
        with pytest.raises(InputError, match=message):
            ask()
