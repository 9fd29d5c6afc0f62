"""The trial solves and reference solves with which `Spectral` is tuned.

A survey is a solve that also reports the front between the output times, and the points of each
`Series`. Its program is run only a few times, so it is compiled quickly and not optimised.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._compile.compiled import Compiled
from ..._problem.problem import Problem, Setup
from ..._problem.pytree import pytree
from ..._problem.status import Status
from ..basis import basis
from ..spectral.control import ALLOWANCE, Dials, Settings
from ..spectral.scheme import Spectral
from .request import TuningRequest, depths

BETWEEN = (np.arange(1, 129) * (np.sqrt(5) - 1) / 2) % 1
"""Extra output times, as shares of the span. Multiples of the golden ratio cover the span evenly,
and never fall on the ends of even steps, where the error is least."""
THIN = 0.05
"""An error is relative to the front, or to this share of its greatest value if that is more."""
SHARPER = 30
"""The factor by which the tolerance of the reference is tighter than the requested tolerance."""


@pytree
class Dialled(Spectral):
    """A `Spectral` whose steps are set by traced `dials`, so that one program serves many trials.

    Its static `steps` is only the most that it can take.
    """

    dials: Dials | None = None

    def _settings(self, problem: Problem, eps: float) -> Settings:
        return super()._settings(problem, eps)._replace(dials=self.dials)


class SpectralSurvey(NamedTuple):
    """The result of a survey. Arrays over time hold the problem's own times, then `BETWEEN`."""

    front: Any
    ablated: Any
    estimate: Any
    status: Any
    steps: Any
    profiles: Any
    """The amplitudes of the modes, for a reference on the planar path. Otherwise None."""
    breaks: Any
    """The points of every `Series` of time, as shares of the span."""


def _surveyed(setup: Setup, scheme: Spectral, between: Any) -> SpectralSurvey:
    problem, scales = setup.scaled()
    times = jnp.concatenate([jnp.minimum(scales.elapsed(setup.times), 1), between])
    profiles = not (scheme.general or isinstance(scheme, Dialled))
    found = scheme.integrate(problem, times, profiles=profiles)
    breaks = [signal.breaks for signal in problem.signals if signal.breaks is not None]
    front, ablated = jax.tree.map(lambda each: each * scales.length, (found.front, found.ablated))
    return SpectralSurvey(
        front, ablated, found.error, found.status, found.steps, found.profiles, breaks
    )


_program = Compiled(_surveyed, brief=True)


def survey(setup: Setup, scheme: Spectral) -> SpectralSurvey:
    """Solve at the problem's own times and at `BETWEEN`.

    The extra times can raise the error estimate. So the estimate and the status come from a second
    run without them, as `solve` would report them.
    """
    found = jax.device_get(_program(setup, scheme, BETWEEN))
    if scheme.general and found.status == Status.OK:
        return found  # Its runs are long, and more times can only have raised the estimate.
    own = jax.device_get(_program(setup, scheme, np.ones_like(BETWEEN)))
    return found._replace(estimate=own.estimate, status=own.status)


class Reference(NamedTuple):
    """Adaptive solves that are accurate enough to stand for the truth."""

    scheme: Spectral
    surveys: list[SpectralSurvey]

    @classmethod
    def of(cls, scheme: Spectral, request: TuningRequest, modes: int) -> "Reference":
        """Solve the problems of `request`, with at least `modes` modes, refining until all are ok.

        The reference keeps the path of `scheme`, and the settings that its solve had raised.
        """
        eps = float(np.finfo(jnp.result_type(float)).eps)
        free: dict[str, Any] = {"modes": None, "steps": None, "max_steps": None, "grading": 1.0}
        free |= {"_allowance": ALLOWANCE}
        tolerance = max(request.tolerance / SHARPER, 16 * eps)
        scheme = dataclasses.replace(scheme, **free, stages=5, tolerance=tolerance, _modes=modes)
        while True:
            surveys = [survey(setup, scheme) for setup in request.setups]
            if not (failed := [each for each in surveys if each.status != Status.OK]):
                return cls(scheme, surveys)
            status = Status(int(failed[0].status))
            if (finer := scheme.refined(status)) is None:
                error = float(failed[0].estimate)
                reached = f", at an estimated error of {error:.0e}" * (0 < error < 1)
                cause = status.name.lower().replace("_", " ")
                raise request.unreachable(f"the finest solve ends with {cause}{reached}.")
            scheme = finer

    @property
    def steps(self) -> int:
        """The most steps that any of the problems took."""
        return max(int(each.steps) for each in self.surveys)

    @property
    def breaks(self) -> np.ndarray:
        """The points of every `Series` that lie inside the span, with repeats merged."""
        points = np.concatenate([[], *(part for each in self.surveys for part in each.breaks)])
        points = np.unique(points[(points > 1e-6) & (points < 1 - 1e-6)])
        return points[np.diff(points, prepend=0) > 1e-6]

    def spectra(self) -> list[np.ndarray]:
        """The sizes of each profile's Legendre coefficients, after the start."""
        to_legendre = np.asarray(basis(self.scheme._modes).to_legendre)
        return [np.abs(each.profiles[1:] @ to_legendre) for each in self.surveys]


def front_error(front: Any, ablated: Any, reference: SpectralSurvey) -> float:
    """The true relative error of a front, against the `reference`.

    It is the largest error at the problem's own times. If `front` includes the times `BETWEEN`, and
    the root mean square error there is larger, it is that.
    """
    found, truth = depths(front, ablated), depths(reference.front, reference.ablated)
    scale = np.maximum(truth, THIN * np.max(truth) + np.finfo(truth.dtype).tiny)
    own, given = truth.shape[1] - BETWEEN.size, found.shape[1]
    errors = np.max(np.abs(found - truth[:, :given]) / scale[:, :given], axis=0)
    worst = np.max(np.append(errors[:own], np.sqrt(np.sum(errors[own:] ** 2) / BETWEEN.size)))
    return float(worst) if worst >= 0 else np.inf
