"""An independent solver for two phases in any geometry: Chebyshev collocation and SciPy's LSODA.

It shares no code with jstefan. It follows temperatures at points, moves the front by Stefan's
condition, and treats the warming before a layer begins as a problem of its own.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

Condition = Callable[[float], tuple[float, float, float]]
"""At a time: a, b and g of a·u + b·(the flux inwards) = g."""
RTOL = 1e-9
SEED = 1e-7
"""The thickness that stands for none."""


@dataclass(frozen=True)
class Medium:
    """k and C are linear in u."""

    conductivity: float = 1.0
    capacity: float = 1.0
    conductivity_slope: float = 0.0
    capacity_slope: float = 0.0

    def k(self, u: Any) -> Any:
        return self.conductivity * (1 + self.conductivity_slope * u)

    def c(self, u: Any) -> Any:
        return self.capacity * (1 + self.capacity_slope * u)


@dataclass(frozen=True)
class Case:
    """With a latent heat of 1. At depth x the area is (1 + curvature·x)^axes."""

    wall: Condition
    layer: Medium = Medium()
    axes: int = 0
    curvature: float = 0.0
    front: float = 0.0
    start: Callable[[Any], Any] = np.zeros_like
    far: Medium | None = None
    length: float = np.inf
    end: Condition = lambda t: (0.0, 1.0, 0.0)


def _chebyshev(degree: int) -> tuple[np.ndarray, np.ndarray]:
    points = (1 - np.cos(np.pi * np.arange(degree + 1) / degree)) / 2
    weights = (-1.0) ** np.arange(degree + 1) * np.r_[0.5, np.ones(degree - 1), 0.5]
    matrix = weights / weights[:, None] / (points[:, None] - points + np.eye(degree + 1))
    return points, matrix - np.diag(matrix.sum(axis=1))


class Region:
    """One phase between two moving ends, on points that crowd by `crowding` towards the first."""

    def __init__(self, case: Case, medium: Medium, degree: int, crowding: float) -> None:
        points, matrix = _chebyshev(degree)
        self.share = np.expm1(crowding * points) / np.expm1(crowding)
        self.matrix = matrix / (crowding * np.exp(crowding * points) / np.expm1(crowding))[:, None]
        self.case, self.medium = case, medium

    def completed(self, inner: np.ndarray, width: Any, first: tuple, last: tuple) -> np.ndarray:
        """With the values at both ends. Columns are separate states."""
        u = np.pad(inner, ((1, 1), (0, 0)), mode="edge")
        for _ in range(5 if self.medium.conductivity_slope else 1):
            rows = []
            for index, sign, (a, b, g) in (0, -1, first), (-1, 1, last):
                slope, flux = self.matrix[index] @ u, sign * b * self.medium.k(u[index]) / width
                own = a + sign * b * (self.medium.k(1) - self.medium.k(0)) * slope / width
                by_ends = [flux * self.matrix[index, 0], flux * self.matrix[index, -1]]
                by_ends[index] = by_ends[index] + own
                rows.append((*by_ends, a * u[index] + flux * slope - g))
            (p, q, e), (r, s, f) = rows
            u[0] -= (e * s - q * f) / (p * s - q * r)
            u[-1] -= (p * f - e * r) / (p * s - q * r)
        return u

    def flux(self, u: np.ndarray, width: Any) -> np.ndarray:
        return -self.medium.k(u) * (self.matrix @ u) / width

    def rates(self, u: np.ndarray, left: Any, width: Any, speeds: tuple[Any, Any]) -> np.ndarray:
        share, case, flux = self.share[1:-1, None], self.case, self.flux(u, width)
        bend = case.axes * case.curvature / (1 + case.curvature * (left + width * share))
        warming = -((self.matrix @ flux)[1:-1] / width + bend * flux[1:-1]) / self.medium.c(u[1:-1])
        return warming + (self.matrix @ u)[1:-1] / width * (
            speeds[0] + np.diff(speeds, axis=0) * share
        )


def _integrate(rates: Any, span: float, state: np.ndarray, event: Any, atol: np.ndarray) -> Any:
    def jacobian(t: float, state: np.ndarray) -> np.ndarray:
        steps = 1e-6 * np.abs(state) + 1e3 * atol
        ahead, behind = (rates(t, state[:, None] + sign * np.diag(steps)) for sign in (1, -1))
        return (ahead - behind) / (2 * steps)

    # Rounding on the finest points can defeat the tightest tolerance.
    for slack in 1, 10, 100:
        with warnings.catch_warnings(action="ignore"):
            run = solve_ivp(
                lambda t, state: rates(t, state[:, None])[:, 0],
                (0, span),
                state,
                "LSODA",
                dense_output=True,
                events=event,
                rtol=slack * RTOL,
                atol=slack * atol,
                jac=jacobian,
                first_step=1e-20,
            )
        if run.success:
            return run
    raise RuntimeError(run.message)


def reference_front(case: Case, times: np.ndarray, degree: int = 32) -> Any:
    """The front at `times`, and NaN from when it is near the far end or the wall again."""
    extent = min(case.length, -1 / case.curvature if case.curvature < 0 else np.inf)
    layer = Region(case, case.layer, degree, 0.01)
    far = case.far and Region(case, case.far, 3 * degree, 9.0)
    if far and extent == np.inf:
        extent = 8 + 14 * np.sqrt(2 * far.medium.conductivity / far.medium.capacity)
    melting, fronts = (1.0, 0.0, 0.0), np.where(times == 0, case.front, np.nan)
    began, front = 0.0, max(case.front, SEED)
    beyond = case.start(front + (extent - front) * far.share[1:-1]) if far else np.zeros(0)

    if far and case.front == 0 and case.wall(0.0)[1] > 0:

        def body(t: float, inner: np.ndarray) -> np.ndarray:
            return far.completed(inner.reshape(len(inner), -1), extent, case.wall(t), case.end(t))

        def reached(t: float, inner: np.ndarray) -> float:
            return body(t, inner)[0, 0]

        reached.terminal = True  # type: ignore[attr-defined]
        still = np.zeros(1), np.zeros(1)
        warming = _integrate(
            lambda t, inner: far.rates(body(t, inner), 0.0, extent, still),
            times[-1],
            beyond,
            reached,
            np.full(len(beyond), RTOL),
        )
        began, beyond = warming.t[-1], warming.y[:, -1]
        fronts[times <= began] = 0
        if warming.status == 0:
            return fronts

    def rates(elapsed: float, state: np.ndarray) -> np.ndarray:
        t, s = began + elapsed, state[0]
        # The layer's temperature is held over its thickness, which is smooth from the start.
        scale = s if case.wall(0.0)[1] > 0 else np.ones_like(s)
        u = layer.completed(state[1:degree] * scale, s, case.wall(t), melting)
        speed, rest = layer.flux(u, s)[-1], []
        if far:
            other = far.completed(state[degree:], extent - s, melting, case.end(t))
            speed = speed - far.flux(other, extent - s)[0]
            rest = [far.rates(other, s, extent - s, (speed, 0 * speed))]
        own = layer.rates(u, 0.0, s, (0 * speed, speed))
        own = (own - state[1:degree] * speed) / s if case.wall(0.0)[1] > 0 else own
        return np.vstack([speed, own, *rest])

    def leaves(_: float, state: np.ndarray) -> float:
        return min(0.85 * extent - state[0], state[0] - SEED / 100)

    leaves.terminal = True  # type: ignore[attr-defined]
    a, b, g = case.wall(began)
    inside = g * front / (a * front + b * case.layer.conductivity) * (1 - layer.share[1:-1])
    inside = case.start(front * layer.share[1:-1]) if case.front else inside
    state = np.concatenate([[front], inside / (front if b > 0 else 1), beyond])
    atol = np.r_[1e-13, np.full(len(state) - 1, RTOL)]
    run = _integrate(rates, times[-1] - began, state, leaves, atol)
    known = (times > began) & (times - began <= run.t[-1])
    if known.any():
        fronts[known] = run.sol(times[known] - began)[0]
    return fronts
