"""Exact solutions of the dimensionless problem, to test any method against.

Those with a far phase, a curved wall or a conductivity that varies carry their `setting`.
`example_1` to `example_3` and `direct_example` are those of Ghanmi, Mani-Aouadi and Triki.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erf, erfc
from jaxtyping import Array

from ._problem.body import UNIT
from ._problem.far import FarPhase
from ._problem.geometry import Cylinder
from ._problem.initial import Initial
from ._problem.material import Material
from ._problem.walls import Temperature

__all__ = [
    "Example",
    "direct_example",
    "example_1",
    "example_2",
    "example_3",
    "kurylyk",
    "line_sink",
    "neumann",
    "travelling_wave",
    "two_phase_neumann",
    "varying_conductivity",
    "wang_perdikaris",
]


@dataclasses.dataclass(frozen=True)
class Example:
    """An exact solution for t ≥ 0. The paper uses 0 ≤ t ≤ 1.

    Attributes:
        front, speed, flux: s(t), ṡ(t) and h(t) = −uₓ(0, t).
        temperature: u(x, t) inside the layer, and beyond it if there is a far phase.
        front_flux: The constant to pass as `front_flux`.
        setting: The keywords `material`, `far` and `geometry` for a start at t = 0.
    """

    name: str
    front: Callable[[Any], Array]
    speed: Callable[[Any], Array]
    flux: Callable[[Any], Array]
    temperature: Callable[[Any, Any], Array]
    front_flux: float = 0.0
    setting: dict[str, Any] = dataclasses.field(default_factory=dict, compare=False)

    def wall_temperature(self, t: Any) -> Array:
        return self.temperature(0.0, t)

    def state(self, t: float) -> Initial:
        """The exact state at time `t`, to start from."""
        return Initial(self.front(t), lambda x: self.temperature(x, t))

    @property
    def initial(self) -> Initial:
        return self.state(0.0)


def travelling_wave(speed: float, front: float, front_flux: float = 0.0) -> Example:
    """s = b + v·t and u = (1 + q/v)·(exp(v·(s − x)) − 1). A negative speed v needs q > −v."""
    gradient = speed + front_flux
    if speed == 0 or gradient <= 0:
        raise ValueError("Give a speed other than 0 with speed + front_flux above 0.")

    def position(t: Any) -> Array:
        return front + speed * jnp.asarray(t)

    return Example(
        "Travelling wave",
        position,
        lambda t: jnp.full_like(position(t), speed),
        lambda t: gradient * jnp.exp(speed * position(t)),
        lambda x, t: gradient / speed * jnp.expm1(speed * (position(t) - x)),
        front_flux,
    )


def neumann(stefan: float, age: float = 0.0) -> Example:
    """A wall held at u = `stefan` since t = −age.

    s = 2λ·√(t + age), where √π·λ·exp(λ²)·erf λ = stefan.
    """
    if not stefan > 0 or age < 0:
        raise ValueError("Give a positive Stefan number and an age of 0 or more.")
    root = _root(lambda x: math.sqrt(math.pi) * x * math.exp(x**2) * math.erf(x) - stefan)
    amplitude = stefan / math.erf(root)

    def temperature(x: Any, t: Any) -> Array:
        depth = 2 * jnp.sqrt(t + age)
        return stefan - amplitude * erf(x / jnp.where(depth > 0, depth, 1))

    return Example(
        "Neumann solution",
        lambda t: 2 * root * jnp.sqrt(t + age),
        lambda t: root / jnp.sqrt(t + age),
        lambda t: amplitude / jnp.sqrt(math.pi * (t + age)),
        temperature,
    )


def two_phase_neumann(
    stefan: float, far_stefan: float, diffusivity_ratio: float = 1.0, capacity_ratio: float = 1.0
) -> Example:
    """A wall at u = `stefan` on a far phase with no end, whose Stefan number C₂ΔT/L is given.

    The ratios are α₁/α₂ = ν² and C₂/C₁. The front is s = 2λ√t, where

        St₁·exp(−λ²)/erf λ − St₂·exp(−ν²λ²)/(ν·erfc νλ) = λ√π
    """
    if not min(stefan, diffusivity_ratio, capacity_ratio) > 0 or far_stefan < 0:
        raise ValueError("Give positive ratios and Stefan numbers. The far one may be 0.")
    far = Material(capacity_ratio / diffusivity_ratio, capacity_ratio, 1.0, 1.0)
    return _neumann_between(UNIT, far, stefan, -far_stefan / capacity_ratio, "Two-phase Neumann")


def kurylyk() -> Example:
    """Thaw benchmark 1 of Kurylyk et al. (2014): a wall at 5 °C on ground at −5 °C, in SI units."""
    thawed = Material(1.839, 1000.0, 3201.0, 1.67e5, name="thawed ground")
    frozen = Material(2.619, 1000.0, 2169.0, 1.67e5, name="frozen ground")
    return _neumann_between(thawed, frozen, 5.0, -5.0, "Kurylyk's thaw benchmark")


def _neumann_between(
    layer: Material, far: Material, wall: float, cold: float, name: str
) -> Example:
    ratio = math.sqrt(layer.diffusivity / far.diffusivity)
    latent = layer.density * layer.latent_heat
    near, beyond = (each.density * each.specific_heat / latent for each in (layer, far))

    def excess(x: float) -> float:
        drawn = -cold * beyond * math.exp(-((ratio * x) ** 2)) / (ratio * math.erfc(ratio * x))
        return x * math.sqrt(math.pi) + drawn - wall * near * math.exp(-(x**2)) / math.erf(x)

    root, spread = _root(excess, min(10, 25 / ratio)), math.sqrt(layer.diffusivity)

    def temperature(x: Any, t: Any) -> Array:
        depth = 2 * spread * jnp.sqrt(t)
        similar = jnp.where(depth > 0, x / jnp.where(depth > 0, depth, 1), 100.0 * jnp.sign(x))
        inside = wall * (1 - erf(similar) / math.erf(root))
        outside = cold * (1 - erfc(ratio * similar) / math.erfc(ratio * root))
        return jnp.where(similar < root, inside, outside)

    return Example(
        name,
        lambda t: 2 * root * spread * jnp.sqrt(t),
        lambda t: root * spread / jnp.sqrt(t),
        lambda t: layer.conductivity * wall / (math.erf(root) * spread * jnp.sqrt(math.pi * t)),
        temperature,
        setting={"material": layer, "far": FarPhase(far, cold)},
    )


def wang_perdikaris() -> Example:
    """The two phases of Wang and Perdikaris (2021) on 0 < x < 2, with k = 2 and 1: s = t + ½."""

    def temperature(x: Any, t: Any) -> Array:
        behind = t + 0.5 - x
        return jnp.where(behind > 0, 2 * jnp.expm1(behind / 2), jnp.expm1(behind))

    end = Temperature(lambda t: temperature(2.0, t))
    return Example(
        "Wang and Perdikaris",
        lambda t: jnp.asarray(t) + 0.5,
        lambda t: jnp.ones(jnp.shape(t)),
        lambda t: 2 * jnp.exp((t + 0.5) / 2),
        temperature,
        setting={
            "material": Material(2.0, 1.0, 1.0, 1.0),
            "far": FarPhase(UNIT, lambda x: temperature(x, 0.0), 2.0, end),
        },
    )


def line_sink(strength: float, far_stefan: float = 0.0, radius: float = 1e-5) -> Example:
    """Paterson's line source or sink, with the same properties in both phases. R = 2λ√t, where

        strength·exp(−λ²)/4π − St₂·exp(−λ²)/E₁(λ²) = λ²

    A wire of `radius` stands for the line, which errs by about radius²/t.
    """
    if not min(strength, radius) > 0 or far_stefan < 0:
        raise ValueError("Give a positive strength and radius, and a far Stefan number from 0 up.")
    share = strength / (4 * math.pi)
    root = _root(lambda x: x**2 - math.exp(-(x**2)) * (share - far_stefan / _exp1(x**2, np)), 5)
    at_front = float(_exp1(root**2, np))

    def temperature(x: Any, t: Any) -> Array:
        rest = _exp1((radius + x) ** 2 / (4 * jnp.maximum(t, 1e-30)), jnp)
        return jnp.where(rest > at_front, share, far_stefan / at_front) * (rest - at_front)

    return Example(
        "Line sink",
        lambda t: jnp.maximum(2 * root * jnp.sqrt(t) - radius, 0),
        lambda t: root / jnp.sqrt(t),
        lambda t: jnp.full(jnp.shape(t), 2 * share / radius),
        temperature,
        setting={"far": FarPhase(None, -far_stefan), "geometry": Cylinder(radius)},
    )


def varying_conductivity(stefan: float = 1.0, slope: float = 0.5) -> Example:
    """k = 1 + slope·u behind a wall at u = `stefan`. The front is s = 2λ√t.

    u is a function of η = x/2√t with (k·u′)′ = −2η·u′, which is integrated from the front.
    """
    if not stefan > 0 or not 1 + slope * stefan > 0:
        raise ValueError("Give a positive Stefan number, and a conductivity that stays positive.")

    def change(eta: float, state: np.ndarray) -> np.ndarray:
        gradient = state[1] / max(1 + slope * state[0], 1e-3)
        return np.array([gradient, -2 * eta * gradient])

    def shoot(root: float, steps: int = 200) -> np.ndarray:
        """u and k·u′ from the wall to the front, by the classical Runge–Kutta method."""
        states, step = [np.array([0, -2 * root])], -root / steps
        for eta in np.linspace(root, 0, steps + 1)[:-1]:
            first = change(eta, now := states[-1])
            second = change(eta + step / 2, now + step / 2 * first)
            third = change(eta + step / 2, now + step / 2 * second)
            last = change(eta + step, now + step * third)
            states.append(now + step / 6 * (first + 2 * second + 2 * third + last))
        return np.array(states[::-1])

    root = _root(lambda x: shoot(x)[0, 0] - stefan, 4)
    states = shoot(root)
    series = np.polynomial.Chebyshev.fit(np.linspace(0, 1, len(states)), states[:, 0], 14)
    powers = series.convert(kind=np.polynomial.Polynomial).coef[::-1]

    def temperature(x: Any, t: Any) -> Array:
        front = 2 * root * jnp.sqrt(t)
        return jnp.polyval(jnp.asarray(powers), jnp.asarray(x / jnp.where(front > 0, front, 1)))

    return Example(
        "Varying conductivity",
        lambda t: 2 * root * jnp.sqrt(t),
        lambda t: root / jnp.sqrt(t),
        lambda t: -states[0, 1] / (2 * jnp.sqrt(t)),
        temperature,
        setting={"material": Material(lambda u: 1 + slope * u, 1.0, 1.0, 1.0)},
    )


def _root(excess: Callable[[float], Any], high: float = 10.0) -> float:
    """Of a function that rises through 0, by bisection."""
    low = 0.0
    while low < (middle := (low + high) / 2) < high and high > 1e-100:
        low, high = (middle, high) if excess(middle) < 0 else (low, middle)
    return middle


def _exp1(x: Any, numbers: Any) -> Any:
    """E₁(x) = ∫exp(−x·eᵛ) dv from 0 on, with NumPy or jax.numpy as `numbers`."""
    points, weights = np.polynomial.legendre.leggauss(200)
    span = numbers.log1p(40 / x)
    inner = numbers.asarray(x)[..., None] * numbers.exp(span[..., None] * (points + 1) / 2)
    return span * numbers.sum(numbers.exp(-inner) * weights / 2, axis=-1)


def direct_example() -> Example:
    """s = t and h = exp(t), from zero thickness."""
    return dataclasses.replace(travelling_wave(1.0, 0.0), name="Direct example")


def example_1() -> Example:
    """s = √2 − 1 + t/√2 and h = exp(1 − 1/√2 + t/2)/√2."""
    return dataclasses.replace(travelling_wave(0.5**0.5, 2**0.5 - 1), name="Example 1")


def example_2(front: float = 0.5) -> Example:
    """s = b + t and h = exp(t + b). The paper does not state its b."""
    return dataclasses.replace(travelling_wave(1.0, front), name="Example 2")


def example_3() -> Example:
    """s = √(t + 1/4) and h = exp(1/4)/(2s): a Neumann solution with λ = 1/2."""
    stefan = math.sqrt(math.pi) / 2 * math.exp(0.25) * math.erf(0.5)
    return dataclasses.replace(neumann(stefan, 0.25), name="Example 3")
