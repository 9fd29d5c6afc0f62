"""The fixed time mesh of an inversion, with its piecewise polynomials and cubic B-splines.

Time runs from 0 to 1. Each step has three Gauss points, the `samples`, at which the flux is stored,
and three Radau IIA points, the `nodes`, at which the front is stored. These `samples` are not the
measured samples of the record.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, UInt

from .._algebra.knots import count_up_to
from .._algebra.small import horner, total
from .._direct.radau import gauss, interpolation, lagrange, tableau
from .._problem.arrays import table
from .._problem.functions import Function

STAGES = 3
# The first two steps are split at these fractions, for starts that are singular or abrupt.
GRADED = np.array([0, 0.0005, 0.002, 0.007, 0.02, 0.05, 0.11, 0.22, 0.4, 0.65])
LOCAL_NODES = np.append(0, tableau(STAGES).nodes)


class Rows(NamedTuple):
    """An interpolation matrix, stored as the four adjacent entries of each row."""

    first: UInt[Array, " row"]
    weights: Float[Array, "4 row"]

    @jax.jit
    def __call__(self, curves: Float[Array, "*curve column"]) -> Float[Array, "*curve row"]:
        # Term by term, so that a long record needs no array of four times its length.
        return total(w * curves[..., self.first + k] for k, w in enumerate(self.weights))

    def variance(self, covariance: Float[Array, "column column"]) -> Float[Array, " row"]:
        """The variance of the interpolated values: the diagonal of rows·covariance·rowsᵀ."""
        weights = list(self.weights)
        terms = (
            (2 if lag else 1) * weights[k] * weights[k + lag] * band[self.first + k]
            for lag, band in ((lag, jnp.diagonal(covariance, lag)) for lag in range(4))
            for k in range(4 - lag)
        )
        return jnp.maximum(total(terms), 1e-30)


class TimeGrid(NamedTuple):
    """The mesh. The flux is stored at `samples`, and the piecewise cubic front at `nodes`."""

    edges: np.ndarray
    samples: np.ndarray
    weights: np.ndarray
    """The quadrature weights that integrate values at `samples` from 0 to 1."""
    nodes: np.ndarray
    anchors: np.ndarray
    """The Greville abscissae, one for each cubic B-spline. Its values there determine a spline."""
    from_anchors: np.ndarray
    """The matrix from a spline's values at `anchors` to its coefficients."""
    spline_at_samples: np.ndarray
    spline_at_nodes: np.ndarray
    spline_pieces: np.ndarray
    """The four B-splines of each step as cubics in the step's fraction, highest power first."""

    @property
    def widths(self) -> np.ndarray:
        return np.diff(self.edges)

    def locate(self, times: Array) -> tuple[Array, Array]:
        """The step that each time lies in, and the fraction of that step which has passed."""
        edges, graded = self.edges, len(GRADED)
        even = jnp.floor((times - edges[graded]) / self.widths[-1]).astype(jnp.int32)
        early = count_up_to(jnp.asarray(edges[1 : graded + 1]), times)
        step = (early + jnp.clip(even, 0, len(edges) - graded - 2)).astype(jnp.uint32)
        return step, (times - jnp.asarray(edges)[step]) / jnp.asarray(self.widths)[step]

    def node_rows(self, times: Array) -> Rows:
        """Interpolation from values at `nodes` to `times`."""
        step, fraction = self.locate(times)
        return Rows(STAGES * step, lagrange(LOCAL_NODES, fraction))

    def spline_rows(self, times: Array) -> Rows:
        """Evaluation of a spline at `times`, from its coefficients."""
        step, fraction = self.locate(times)
        pieces = [jnp.asarray(power.T)[:, step] for power in self.spline_pieces]
        return Rows(step, horner(pieces, fraction))

    def switch(self, moments: Any) -> Float[Array, "sample switch"]:
        """Unit jumps at `moments`, projected onto `samples` so that each step's energy is exact."""
        fraction = (moments - self.edges[:-1, None, None]) / self.widths[:, None, None]
        left = 1 - jnp.where(fraction < 0, 0, jnp.where(fraction > 1, 1, fraction))
        return (left * horner(_late_shares()[..., None], left)).reshape(len(self.samples), -1)

    def project(self, function: Function) -> Float[Array, " sample"]:
        """A function at `samples`, averaged so that detail finer than a step does not alias."""
        points, weights = gauss(32)
        local, local_weights = gauss(STAGES)
        values = function(jnp.asarray(self.edges[:-1, None] + self.widths[:, None] * points))
        return (values @ (weights[:, None] * interpolation(local, points) / local_weights)).ravel()

    def integrate(self, values: Float[Array, "sample *rest"]) -> Float[Array, "node *rest"]:
        """The integral from 0 to each node."""
        rule = tableau(STAGES)
        within = jnp.einsum(
            "ij,s,sj...->si...",
            rule.integral @ rule.from_samples,
            self.widths,
            values.reshape(-1, STAGES, *values.shape[1:]),
        )
        before = np.tri(len(self.widths), k=-1) @ within[:, -1]
        running = (within + before[:, None]).reshape(values.shape)
        return jnp.concatenate([jnp.zeros_like(values[:1]), running])


@table
def grid(resolution: int) -> TimeGrid:
    """`resolution` even steps, with the first two graded."""
    edges = np.append(2 * GRADED, np.arange(2, resolution + 1)) / resolution
    starts, widths = edges[:-1, None], np.diff(edges)[:, None]
    points, weights = gauss(STAGES)
    samples = (starts + widths * points).ravel()
    nodes = np.append(0, starts + widths * LOCAL_NODES[1:])
    knots = np.pad(edges, 3, mode="edge")
    anchors = (knots[1:-3] + knots[2:-2] + knots[3:-1]) / 3
    at_nodes = _splines(knots, nodes)
    pieces = [at_nodes[STAGES * step :, step:][:4, :4] for step in range(len(widths))]
    return TimeGrid(
        edges,
        samples,
        (widths * weights).ravel(),
        nodes,
        anchors,
        np.linalg.inv(_splines(knots, anchors)),
        _splines(knots, samples),
        at_nodes,
        np.moveaxis(np.linalg.inv(np.vander(LOCAL_NODES)) @ np.array(pieces), 1, 0),
    )


@table
def _late_shares() -> Float[np.ndarray, "power sample"]:
    """The polynomials with which `switch` projects a jump within a step.

    If a jump acts over the last fraction f of a step, a sample's value is f times its polynomial in
    f.
    """
    points, weights = gauss(STAGES)
    return np.linalg.inv(np.vander(1 - points)) / np.arange(STAGES, 0, -1)[:, None] / weights


def _splines(knots: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Every cubic B-spline at `times`, by the Cox–de Boor recurrence."""
    t = np.minimum(times, 1 - 1e-15)[:, None]
    values = ((knots[:-1] <= t) & (t < knots[1:])).astype(float)
    for degree in 1, 2, 3:
        spans = knots[degree:] - knots[:-degree]
        rising = (t - knots[:-degree]) / np.where(spans > 0, spans, 1) * values
        values = rising[:, :-1] + (values - rising)[:, 1:]
    return values
