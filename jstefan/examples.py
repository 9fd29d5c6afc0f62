r"""Exact solutions of the Stefan problem, to test a solver or an inversion against.

Each function returns an `Example`. All but `kurylyk` are dimensionless. The basic problem, for the
temperature $u$ in the layer $0 < x < s(t)$, is

$$u_t = u_{xx}, \qquad u(s, t) = 0, \qquad \frac{ds}{dt} = -u_x(s, t)$$

and $h = -∂u/∂x$ at $x = 0$ is the heat flux at the wall. An example with a far phase, a curved wall
or a conductivity that varies has those keywords of `solve` in its `setting`.

`direct_example` and `example_1` to `example_3` are from Ghanmi, Mani-Aouadi and Triki,
*Identification of a boundary influx condition in a one-phase Stefan problem*.

Examples:
    The front that `solve` finds, beside Neumann's exact one:

    >>> import numpy as np
    >>> import jstefan
    >>> exact, times = jstefan.examples.neumann(1.0), np.linspace(0, 1, 31)
    >>> solution = jstefan.solve(jstefan.Temperature(1.0), times, **exact.setting)
    >>> print(f"{solution.front[-1]:.3f} {exact.front(1.0):.3f}")
    1.240 1.240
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
    r"""An exact solution for $t ≥ 0$, as the functions of `jstefan.examples` return it.

    Its functions take numbers or arrays, act elementwise, and can be traced by JAX. All is
    dimensionless, except in `kurylyk`, which is in m, s, W/m² and °C.

    Attributes:
        name: A label for tables and plots.
        front: The layer's thickness $s$, as a function of $t$.
        speed: The front's speed $ds/dt$, as a function of $t$.
        flux: The heat flux at the wall, $h = -k \, ∂u/∂x$, as a function of $t$.
        temperature: $u$, as a function of $x$ and $t$, which broadcast together. It holds inside
            the layer, and beyond it if there is a far phase.
        front_flux: The constant to pass to `solve` or `invert` as `front_flux`.
        setting: A dict of those of the keywords `material`, `far` and `geometry` that `solve` needs
            for a start at $t = 0$.
        initial: The state at $t = 0$, as an `Initial`.

    Examples:
        >>> import jstefan
        >>> exact = jstefan.examples.example_2()
        >>> print(f"{exact.front(0.5):.2f} {exact.flux(0.5):.2f} {exact.temperature(0.2, 0.5):.2f}")
        1.00 2.72 1.23
    """

    name: str
    front: Callable[[Any], Array]
    speed: Callable[[Any], Array]
    flux: Callable[[Any], Array]
    temperature: Callable[[Any, Any], Array]
    front_flux: float = 0.0
    setting: dict[str, Any] = dataclasses.field(default_factory=dict, compare=False)

    def wall_temperature(self, t: Any) -> Array:
        """Compute the exact temperature at the wall, $u(0, t)$.

        Args:
            t: A time or an array of times, from 0 on.

        Returns:
            The temperature at each time. The method itself can be given to `jstefan.Temperature`.

        Examples:
            >>> import jstefan
            >>> print(f"{jstefan.examples.direct_example().wall_temperature(1.0):.2f}")
            1.72
        """
        return self.temperature(0.0, t)

    def state(self, t: float) -> Initial:
        """Give the layer's exact state at one time, for a solve that starts then.

        It does not include a far phase, whose temperature in `setting` is that at $t = 0$.

        Args:
            t: The time, from 0 on.

        Returns:
            An `Initial` with the thickness $s(t)$ and the profile $u(x, t)$.

        Examples:
            >>> import jstefan
            >>> start = jstefan.examples.neumann(1.0).state(0.25)
            >>> print(f"{start.front:.2f} {start.temperature(0.0):.2f}")
            0.62 1.00
        """
        return Initial(self.front(t), lambda x: self.temperature(x, t))

    @property
    def initial(self) -> Initial:
        """The layer's exact state at t = 0."""
        return self.state(0.0)


def travelling_wave(speed: float, front: float, front_flux: float = 0.0) -> Example:
    r"""Make the exact solution whose front moves at a constant speed, forwards or back.

    $$s = b + v t, \qquad u = (1 + q/v) \, (e^{v (s - x)} - 1), \qquad h = (v + q) \, e^{v s}$$

    All is dimensionless, and the Stefan condition is $ds/dt = -∂u/∂x - q$.

    Args:
        speed: $v$, which must not be 0. A retreat, $v < 0$, needs $q > -v$.
        front: $b$, the thickness at $t = 0$.
        front_flux: $q$, the heat at the front that opposes growth. The default is 0.

    Returns:
        The `Example`.

    Raises:
        ValueError: If $v = 0$, or $v + q$ is not positive.

    Examples:
        A front that retreats from a thickness of 1:

        >>> import jstefan
        >>> exact = jstefan.examples.travelling_wave(-0.5, 1.0, front_flux=2.0)
        >>> print(f"{exact.front(1.0):.2f} {exact.flux(1.0):.2f}")
        0.50 1.17
    """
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
    r"""Make Neumann's similarity solution for one phase, with the wall at a constant temperature.

    The wall has been at $u = St$ since the layer began, at $t = -t_0$. All is dimensionless.

    $$s = 2 λ \sqrt{t + t_0}, \qquad \sqrt{π} \, λ \, e^{λ^2} \, \text{erf}(λ) = St$$

    Args:
        stefan: $St$, the Stefan number $c \, ΔT / L$, above 0.
        age: $t_0$, the layer's age at $t = 0$. With the default, 0, the layer starts from nothing,
            and the first flux and speed are infinite.

    Returns:
        The `Example`.

    Raises:
        ValueError: If `stefan` is not positive, or `age` is negative.

    Examples:
        >>> import jstefan
        >>> print(f"{jstefan.examples.neumann(1.0).front(1.0):.2f}")
        1.24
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
    r"""Make Neumann's similarity solution for two phases, in a body with no end.

    The wall is at $u = St_1$, and the far phase starts at a uniform temperature. All is
    dimensionless, and the layer, 1, has unit properties. The front is $s = 2 λ \sqrt{t}$, where

    $$St_1 e^{-λ^2} / \text{erf}(λ) - St_2 e^{-ν^2 λ^2} / (ν \, \text{erfc}(νλ)) = λ \sqrt{π}$$

    Args:
        stefan: $St_1$, the layer's Stefan number, above 0.
        far_stefan: $St_2 = C_2 ΔT / L$, the far phase's Stefan number, 0 or more. $C_2$ and $L$ are
            per volume, and the far phase starts $ΔT$ below the melting point.
        diffusivity_ratio: $ν^2 = α_1 / α_2$, the layer's thermal diffusivity over the far phase's.
            The default is 1.
        capacity_ratio: $C_2 / C_1$, the far phase's heat capacity per volume over the layer's. The
            default is 1.

    Returns:
        The `Example`, whose `setting` has the `material` and the `far` phase.

    Raises:
        ValueError: If an argument is out of its range.

    Examples:
        >>> import jstefan
        >>> exact = jstefan.examples.two_phase_neumann(1.0, 0.5)
        >>> print(f"{exact.front(1.0):.2f}", list(exact.setting))
        0.94 ['material', 'far']
    """
    if not min(stefan, diffusivity_ratio, capacity_ratio) > 0 or far_stefan < 0:
        raise ValueError("Give positive ratios and Stefan numbers. The far one may be 0.")
    far = Material(capacity_ratio / diffusivity_ratio, capacity_ratio, 1.0, 1.0)
    return _neumann_between(UNIT, far, stefan, -far_stefan / capacity_ratio, "Two-phase Neumann")


def kurylyk() -> Example:
    r"""Make thaw benchmark 1 of Kurylyk et al. (2014): a wall at 5 °C on ground at −5 °C.

    It is Neumann's solution for two phases, $s = 2 λ \sqrt{α t}$, where $α$ is the thawed ground's
    diffusivity. Thawed and frozen, the conductivity is 1.839 and 2.619 W/m/K, and the heat capacity
    is 3.201 and 2.169 MJ/m³/K. The latent heat is 167 MJ/m³.

    Returns:
        The `Example`, in m, s, W/m² and °C. Its `setting` has the `material` and the `far` phase.

    Examples:
        The depth of thaw after 20 days, in m:

        >>> import jstefan
        >>> print(f"{jstefan.examples.kurylyk().front(20 * 86400.0):.2f}")
        0.37
    """
    thawed = Material(1.839, 1000.0, 3201.0, 1.67e5, name="thawed ground")
    frozen = Material(2.619, 1000.0, 2169.0, 1.67e5, name="frozen ground")
    return _neumann_between(thawed, frozen, 5.0, -5.0, "Kurylyk's thaw benchmark")


def _neumann_between(
    layer: Material, far: Material, wall: float, cold: float, name: str
) -> Example:
    """Return Neumann's solution for two materials that melt at 0.

    `wall` is the wall's temperature, and `cold` the far phase's at the start.
    """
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
    r"""Make the two-phase solution of Wang and Perdikaris (2021), on $0 < x < 2$.

    All is dimensionless. The layer, $u_1$, has a conductivity of 2, and the far phase one of 1.

    $$s = t + 1/2, \qquad u_1 = 2 \, (e^{(s - x)/2} - 1), \qquad u_2 = e^{s - x} - 1$$

    The front reaches the far end at $t = 1.5$.

    Returns:
        The `Example`. Its `setting` has the `material`, and the `far` phase with the exact
        temperature at its end.

    Examples:
        >>> import jstefan
        >>> exact = jstefan.examples.wang_perdikaris()
        >>> print(f"{exact.front(1.0):.2f} {exact.temperature(2.0, 1.0):.2f}")
        1.50 -0.39
    """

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
    r"""Make Paterson's solution for a line source or sink of heat, in a body with no end.

    All is dimensionless, and both phases have unit properties. The front's radius is
    $R = 2 λ \sqrt{t}$, where, with the exponential integral $E_1$,

    $$\frac{Q}{4 π} e^{-λ^2} - \frac{St_2 \, e^{-λ^2}}{E_1(λ^2)} = λ^2$$

    Args:
        strength: $Q$, the heat flow per unit length of the line, above 0.
        far_stefan: $St_2$, the far phase's Stefan number: it starts at $u = -St_2$. The default is
            0.
        radius: The radius of the wire that stands for the line, which makes an error of about
            radius²/t. `front` and $x$ count from the wire's surface. The default is 1e-5.

    Returns:
        The `Example`, whose `setting` has the `far` phase and the `geometry`.

    Raises:
        ValueError: If `strength` or `radius` is not positive, or `far_stefan` is negative.

    Examples:
        >>> import jstefan
        >>> print(f"{jstefan.examples.line_sink(10.0, far_stefan=0.5).front(1.0):.2f}")
        1.00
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
    r"""Make the similarity solution for a conductivity that is linear in the temperature.

    All is dimensionless. The conductivity is $k = 1 + m u$, and the wall is at $u = St$. The front
    is $s = 2 λ \sqrt{t}$, and $u$ is a function of $η = x / (2 \sqrt{t})$ alone:

    $$\frac{d}{dη} \left( k \frac{du}{dη} \right) = -2 η \frac{du}{dη}$$

    This has no closed form. It is integrated from the front, with $λ$ found by shooting.

    Args:
        stefan: $St$, the Stefan number, above 0. The default is 1.
        slope: $m$, which must keep $k$ positive up to the wall. The default is 0.5.

    Returns:
        The `Example`, whose `setting` has the `material`.

    Raises:
        ValueError: If `stefan` or the conductivity at the wall is not positive.

    Examples:
        >>> import jstefan
        >>> print(f"{jstefan.examples.varying_conductivity().front(1.0):.2f}")
        1.37
    """
    if not stefan > 0 or not 1 + slope * stefan > 0:
        raise ValueError("Give a positive Stefan number, and a conductivity that stays positive.")

    def change(eta: float, state: np.ndarray) -> np.ndarray:
        gradient = state[1] / max(1 + slope * state[0], 1e-3)
        return np.array([gradient, -2 * eta * gradient])

    def shoot(root: float, steps: int = 200) -> np.ndarray:
        """Return u and k·u′ from the wall to the front, by the classical Runge–Kutta method."""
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
    """Return the root of `excess`, which rises through 0 between 0 and `high`, by bisection."""
    low = 0.0
    while low < (middle := (low + high) / 2) < high and high > 1e-100:
        low, high = (middle, high) if excess(middle) < 0 else (low, middle)
    return middle


def _exp1(x: Any, numbers: Any) -> Any:
    """Return the exponential integral E₁(x) = ∫₀^∞ exp(−x·eᵛ) dv, by Gauss quadrature.

    `numbers` is the module to compute with: NumPy or jax.numpy.
    """
    points, weights = np.polynomial.legendre.leggauss(200)
    span = numbers.log1p(40 / x)
    inner = numbers.asarray(x)[..., None] * numbers.exp(span[..., None] * (points + 1) / 2)
    return span * numbers.sum(numbers.exp(-inner) * weights / 2, axis=-1)


def direct_example() -> Example:
    r"""Make the example for the direct problem of Ghanmi, Mani-Aouadi and Triki.

    It is a dimensionless travelling wave that starts from zero thickness:

    $$s = t, \qquad u = e^{t - x} - 1, \qquad h = e^t$$

    Returns:
        The `Example`. The paper uses it for $0 ≤ t ≤ 1$.

    Examples:
        >>> import jstefan
        >>> exact = jstefan.examples.direct_example()
        >>> print(f"{exact.front(1.0):.2f} {exact.flux(1.0):.2f}")
        1.00 2.72
    """
    return dataclasses.replace(travelling_wave(1.0, 0.0), name="Direct example")


def example_1() -> Example:
    r"""Make Example 1 for the inverse problem of Ghanmi, Mani-Aouadi and Triki.

    It is a dimensionless travelling wave, with the front and the wall flux

    $$s = \sqrt{2} - 1 + t / \sqrt{2}, \qquad h = e^{1 - 1/\sqrt{2} + t/2} / \sqrt{2}$$

    Returns:
        The `Example`. The paper uses it for $0 ≤ t ≤ 1$.

    Examples:
        >>> import jstefan
        >>> exact = jstefan.examples.example_1()
        >>> print(f"{exact.front(1.0):.2f} {exact.flux(1.0):.2f}")
        1.12 1.56
    """
    return dataclasses.replace(travelling_wave(0.5**0.5, 2**0.5 - 1), name="Example 1")


def example_2(front: float = 0.5) -> Example:
    r"""Make Example 2 for the inverse problem of Ghanmi, Mani-Aouadi and Triki.

    It is a dimensionless travelling wave, with the front and the wall flux

    $$s = b + t, \qquad h = e^{t + b}$$

    Args:
        front: $b$, the thickness at $t = 0$. The paper does not state it. The default is 0.5.

    Returns:
        The `Example`. The paper uses it for $0 ≤ t ≤ 1$.

    Examples:
        >>> import jstefan
        >>> exact = jstefan.examples.example_2()
        >>> print(f"{exact.front(1.0):.2f} {exact.flux(1.0):.2f}")
        1.50 4.48
    """
    return dataclasses.replace(travelling_wave(1.0, front), name="Example 2")


def example_3() -> Example:
    r"""Make Example 3 for the inverse problem of Ghanmi, Mani-Aouadi and Triki.

    It is a dimensionless Neumann solution with $λ = 1/2$, with the front and the wall flux

    $$s = \sqrt{t + 1/4}, \qquad h = \frac{e^{1/4}}{2 s}$$

    Returns:
        The `Example`. The paper uses it for $0 ≤ t ≤ 1$.

    Examples:
        >>> import jstefan
        >>> exact = jstefan.examples.example_3()
        >>> print(f"{exact.front(1.0):.2f} {exact.flux(1.0):.2f}")
        1.12 0.57
    """
    stefan = math.sqrt(math.pi) / 2 * math.exp(0.25) * math.erf(0.5)
    return dataclasses.replace(neumann(stefan, 0.25), name="Example 3")
