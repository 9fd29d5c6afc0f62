"""The smooth front from which every baseline takes its position and speed."""

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import eigh

MOST_KNOTS = 100


def smooth_front(times: np.ndarray, front: np.ndarray, initial_front: float) -> BSpline:
    """The cubic spline through the known start that minimises Σ(misfit)² + λ∫s̈², with λ by GCV.

    SciPy's `make_smoothing_spline` can neither pin the start nor take repeated times.
    """
    times, front = np.asarray(times, float), np.asarray(front, float)
    distinct = np.unique(times)
    if times.ndim != 1 or front.shape != times.shape or distinct.size < 4:
        raise ValueError("Give one front for each time, at 4 or more different times.")
    if not np.isfinite([times, front]).all() or np.any(np.diff(times) < 0):
        raise ValueError("Give finite fronts at finite, sorted times.")
    edges = np.quantile(distinct, np.linspace(0, 1, min(distinct.size - 1, MOST_KNOTS)))
    knots = np.pad(edges, 3, mode="edge")
    # The first B-spline alone is not 0 at the start, so leaving it out pins the start.
    basis = BSpline(knots, np.eye(edges.size + 2)[:, 1:], 3)
    design, growth = basis(times), front - initial_front

    # Two Gauss points in each span integrate s̈² exactly.
    half = np.diff(edges)[:, None] / 2
    nodes = edges[:-1, None] + half * (1 + np.array([-1, 1]) / np.sqrt(3))
    bending = (basis(nodes, 2) * np.sqrt(half)[..., None]).reshape(nodes.size, -1)
    gram, penalty = design.T @ design, bending.T @ bending
    penalty *= np.trace(gram) / np.trace(penalty)
    shares, modes = eigh(gram, gram + penalty)
    shares = np.clip(shares, 0, 1)

    gains = 1 / (shares + np.logspace(-6, 10, 161)[:, None] * (1 - shares))
    coefficients = gains * (growth @ design @ modes) @ modes.T
    misfit = np.sum((coefficients @ design.T - growth) ** 2, axis=1)
    # Plain GCV now and then nearly interpolates, which ruins a derivative. Charging 1.4 for each
    # degree of freedom is the usual guard.
    freedom = times.size - 1.4 * gains @ shares
    score = np.where(freedom > 0, misfit / freedom**2, np.inf)
    return BSpline(knots, initial_front + np.append(0, coefficients[np.argmin(score)]), 3)
