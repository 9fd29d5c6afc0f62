"""The objective of `fit`: any model, with its unknowns and observations, as loop.py needs it.

The point is a vector of all the unknowns' coordinates, in alphabetical order of their names. At
each point, `ModelObjective.look` chooses two sets of hyperparameters in turn by marginal
likelihood: the prior of each unknown function (mixture.py) and the errors of each observation
(errors.py).
"""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Bool, Float

from .._algebra.linalg import qr_factor
from .._algebra.small import select
from .._compile.compiled import pruned
from .._problem.pytree import pytree, static
from .._problem.status import Status
from . import gaussian
from .errors import Errors, SampleTable, reestimate
from .gaussian import Diagonal, Gaussian, System
from .loop import Method, Objective, View
from .mixture import Effects, Mixture, Variations, weigh
from .observations import Observation
from .unknowns import Unknown

SWEEPS = 3
"""How often one iteration updates the priors and then the errors. A Jacobian costs far more."""
FAINT = 0.01
"""Reducing a system adds FAINT² times the widest prior's precision, to give it full rank."""
SMOOTHED = 3e-4
"""The least size of correlated errors, relative to the values, if an unknown function has an `sd`.

Such a function can absorb nearly all the errors of a smoothed record. The noise would then be
estimated so low that the data would overrule that `sd`.
"""
TRUST = 1.5
"""The trust region: the largest change of a positive unknown's logarithm in one iteration."""


class Outcome(NamedTuple):
    """The model's predictions for the observations at one point."""

    predictions: dict[str, Array]
    misplaced: dict[str, Bool[Array, ""]]
    refused: Bool[Array, ""]
    """Whether a solve found its input invalid."""


class Expected(NamedTuple):
    """A solution with its predictions. A model that reads its own solution may return this."""

    solution: Any
    outcome: Outcome


class Beliefs(NamedTuple):
    """The hyperparameters: each observation's errors, and each coordinate's prior scale."""

    errors: dict[str, Errors]
    scales: Float[Array, " unknown"]


class Details(NamedTuple):
    """What a `View` of a `ModelObjective` carries to the next iteration and to the checks."""

    outcome: Outcome
    errors: dict[str, Errors]
    """The errors by which the view's system is weighted."""
    taken: dict[str, Array]
    """The degrees of freedom that the fit takes from each observation."""
    following: Beliefs
    """The hyperparameters that the next iteration starts from."""
    loss: Float[Array, ""]
    steady: Bool[Array, ""]
    """Whether any iteration so far has lowered the loss by less than a fifth."""


@pytree
class ModelObjective(Objective):
    model: Callable[..., Any]
    unknowns: dict[str, Unknown]
    observations: dict[str, Observation]
    restarts: bool = static(False)
    """Whether the loss may have several minima, which restarts.py then searches."""

    @property
    def places(self) -> dict[str, slice]:
        """The slice of the point that holds each unknown's coordinates."""
        return _places({name: unknown.size for name, unknown in self.unknowns.items()})

    @property
    def origin(self) -> Array:
        """The point at which every unknown equals its guess."""
        return jnp.zeros(sum(unknown.size for unknown in self.unknowns.values()))

    @property
    def functions(self) -> list[Unknown]:
        """The unknowns that are functions, and so have priors for the data to choose among."""
        return [each for each in self.unknowns.values() if each.variations() is not None]

    @property
    def tables(self) -> dict[str, SampleTable]:
        return {name: SampleTable.of(each) for name, each in sorted(self.observations.items())}

    def run(self, point: Array) -> Any:
        """Run the model at `point`, and return its solution or solutions."""
        result = self._evaluate(point)
        return result.solution if isinstance(result, Expected) else result

    def _evaluate(self, point: Array) -> Any:
        places = self.places
        return self.model(
            **{n: each.argument(point[places[n]]) for n, each in self.unknowns.items()}
        )

    def experiments(self, result: Any) -> Iterator[tuple[Any, dict[str, Observation]]]:
        """Each of the model's solutions, with its observations."""
        for key in dict.fromkeys(each.experiment for each in self.observations.values()):
            own = {name: each for name, each in self.observations.items() if each.experiment == key}
            yield result if key is None else result[key], own

    def look(self, method: Method, point: Array, previous: View | None) -> View:
        if method.forms_jacobian:
            raw, outcome = method.linearise(self._raw, point)
            residuals = raw.residual
        else:
            residuals, outcome = self._raw(point)
        parts = self._split(residuals)
        errors = {name: table.white(parts[name]) for name, table in self.tables.items()}
        white = errors
        if method.forms_jacobian and self.functions:
            # Errors as large as the first residuals would hide the signal that is sought, and the
            # sweeps would never lower them. So they start from the scatter between neighbouring
            # samples, and rise as far as the marginal likelihood asks.
            errors = {name: table.scatter(parts[name]) for name, table in self.tables.items()}
        beliefs, steady = Beliefs(errors, self.widest()), jnp.bool(False)
        usable = jnp.isfinite(jnp.sum(residuals))
        if previous is not None:
            beliefs = select(previous.usable, previous.details.following, beliefs)
            # Reject a step that has raised the loss, under the previous prior and errors.
            loss = self._loss(previous.details.errors, previous.prior, residuals, point)
            fell = loss < 1.05 * previous.details.loss + 1
            usable &= jnp.where(previous.usable, fell, ~outcome.refused)
            steady = previous.usable & (
                previous.details.steady | (loss > 0.8 * previous.details.loss)
            )

        def sweep(beliefs: Beliefs, _: None) -> tuple[Beliefs, Any]:
            if method.forms_jacobian:
                errors, system = beliefs.errors, self._reduced(beliefs.errors, raw)
            else:
                # With no Jacobian, the errors are estimated from the residuals alone. While the
                # loss still falls fast, the residuals are mostly signal and would pass for
                # correlated noise, so the errors are kept white.
                errors = self._errors(white, residuals, jnp.zeros((residuals.size, 1)))[0]
                errors = select(steady, errors, white)
                whitened = functools.partial(self._whitened, errors)
                system = method.linearise(whitened, point, self._summaries)[0]
            # The last row of `GradientFit`'s system points along the residuals and would favour
            # rough priors, so it is left out of their choice.
            rows = slice(None if method.forms_jacobian else -1)
            judged = System(point, system.residual[rows], system.design[rows])
            prior = Gaussian(self.origin, Diagonal(self._smoothness(judged, beliefs.scales)))
            goal, following, taken = (
                gaussian.mean(system, prior),
                errors,
                dict.fromkeys(errors, 0.0),
            )
            sd = prior.root[0]
            if method.forms_jacobian:
                spread = gaussian.spread(system.design, prior.root)
                left = residuals - raw.design @ (goal - point)
                following, taken = self._errors(errors, left, raw.design @ spread)
                sd = jnp.sqrt(jnp.sum(spread**2, axis=1))
            return Beliefs(following, prior.root[0]), (system, prior, goal, sd, errors, taken)

        beliefs, sweeps = lax.scan(sweep, beliefs, length=SWEEPS if method.forms_jacobian else 1)
        system, prior, goal, sd, errors, taken = jax.tree.map(lambda leaf: leaf[-1], sweeps)
        details = Details(
            outcome, errors, taken, beliefs, self._loss(errors, prior, residuals, point), steady
        )
        misfit = self._misfit(self._whiten(errors, residuals[:, None]))
        return View(system, prior, goal, sd, misfit, usable, details)

    def residuals(self, view: View, point: Array) -> tuple[Array, Array]:
        return self._whitened(view.details.errors, point)

    def loss(self, under: View, at: View) -> Array:
        """The loss at the point of one view, under the errors and the prior of another."""
        residuals = self._misses(at.details.outcome)
        return self._loss(under.details.errors, under.prior, residuals, at.system.point)

    def fallback(self, point: Array) -> Array:
        return point / 2

    def trusted(self, step: Array) -> Array:
        reach = [
            jnp.max(jnp.abs(each.unit * each.departure(step[self.places[name]])))
            for name, each in self.unknowns.items()
            if each.positive
        ]
        return TRUST / (jnp.max(jnp.array([0.0, *reach])) + 1e-6)

    def _raw(self, point: Array) -> tuple[Array, Outcome]:
        """Measured minus predicted, and 0 in the gaps. Each experiment is solved once."""
        # The observations are read from a second solve at their own times, so pruning removes the
        # model's first solve, which is then unused.
        return pruned(self._compare, point)

    def _compare(self, point: Array) -> tuple[Array, Outcome]:
        result = self._evaluate(point)
        outcome = (
            result.outcome if isinstance(result, Expected) else outcome_of(self.experiments(result))
        )
        return self._misses(outcome), outcome

    def _misses(self, outcome: Outcome) -> Array:
        predictions = outcome.predictions
        residuals = [
            jnp.where(jnp.isnan(each.values), 0, jnp.nan_to_num(each.values) - predictions[name])
            for name, each in sorted(self.observations.items())
        ]
        return jnp.concatenate(residuals, axis=None)

    def _split(self, rows: Array) -> dict[str, Array]:
        sizes = {name: each.values.size for name, each in self.observations.items()}
        return {name: rows[place] for name, place in _places(sizes).items()}

    def _whiten(self, errors: dict[str, Errors], columns: Array) -> Array:
        parts = self._split(columns)
        return jnp.vstack([each.weigh(errors[n], parts[n]) for n, each in self.tables.items()])

    def _whitened(self, errors: dict[str, Errors], point: Array) -> tuple[Array, Array]:
        white = self._whiten(errors, self._raw(point)[0][:, None])[:, 0]
        return white, self._misfit(white)

    def _summaries(self, count: int) -> Array:
        each = max(count // len(self.observations), 1)
        return block_diag(*(table.slowest(each) for table in self.tables.values()))

    def _misfit(self, white: Array) -> Array:
        return jnp.sum(white**2) / sum(table.samples for table in self.tables.values())

    def _loss(self, errors: Any, prior: Gaussian, residuals: Array, point: Array) -> Array:
        white = self._whiten(errors, residuals[:, None])
        return jnp.sum(white**2) + jnp.sum(prior.root.coordinates(point) ** 2)

    def _reduced(self, errors: dict[str, Errors], raw: System) -> System:
        """The weighted system, reduced by a QR factorisation to as many rows as unknowns."""
        white = self._whiten(errors, jnp.column_stack([raw.design, raw.residual]))
        scale = jnp.append(self.widest() / FAINT, 1)
        rows = qr_factor(white * scale).T[:-1] / scale
        return System(raw.point, rows[:, -1], rows[:, :-1])

    def _errors(self, now: dict[str, Errors], residuals: Array, doubt: Array) -> tuple[Any, Any]:
        parts, doubts = self._split(residuals), self._split(doubt)
        smooth = SMOOTHED * any(each.sd is not None for each in self.functions)
        found = {
            n: reestimate(each, now[n], parts[n], doubts[n], smooth)
            for n, each in self.tables.items()
        }
        return {n: pair[0] for n, pair in found.items()}, {n: pair[1] for n, pair in found.items()}

    def widest(self) -> Array:
        """Prior standard deviations of the coordinates that are wide enough for every variation."""
        parts = []
        for name in self.places:
            variance, variations = (
                self.unknowns[name].scales() ** 2,
                self.unknowns[name].variations(),
            )
            if variations is not None:
                variance += jnp.mean(variations.roots[0] ** 2, axis=0)
            parts.append(jnp.sqrt(jnp.asarray(variance)))
        return jnp.concatenate(parts)

    def _smoothness(self, system: System, scales: Array) -> Array:
        """Update the prior's scales, choosing the variation of one unknown function at a time."""
        size = scales.size
        no_effects = Effects(jnp.zeros((size, 1)), jnp.zeros((1, 1)), jnp.ones((1, 1)))
        for name, place in self.places.items():
            if (variations := self.unknowns[name].variations()) is None:
                continue
            roots = jnp.pad(variations.roots[0], ((0, 0), (place.start, size - place.stop)))
            # A function is never taken to be exactly constant.
            odds = -2 * np.log(np.maximum(variations.amplitudes, 1))
            weights = np.append(np.tile(odds, len(roots)), -np.inf)
            mixture = Mixture(
                Gaussian(self.origin, Diagonal(scales.at[place].set(self.unknowns[name].scales()))),
                (Variations(Diagonal(roots), variations.amplitudes),),
                no_effects,
                jnp.asarray(weights[:, None]),
            )
            scales = weigh(system, mixture).average.root[0]
        return scales


def outcome_of(experiments: Iterable[tuple[Any, dict[str, Observation]]]) -> Outcome:
    """What each solution predicts for its observations, from one more solve of each."""
    predictions, misplaced, refused = {}, {}, jnp.bool(False)
    for result, own in experiments:
        places = _places({name: each.times.size for name, each in own.items()})
        if solved := hasattr(result, "read"):
            result = result.read(jnp.concatenate([own[name].times for name in places]))
            refused |= (result.status != Status.OK) & (result.status < Status.COARSE_CLOCK)
        for name, each in own.items():
            readings = result[places[name]] if solved else result
            predictions[name] = jnp.broadcast_to(each.predict(readings), each.values.shape)
            misplaced[name] = each.misplaced(lax.stop_gradient(readings))
    return Outcome(predictions, misplaced, refused)


def _places(sizes: dict[str, int]) -> dict[str, slice]:
    """The slice of each name in a vector that holds them all, in alphabetical order."""
    names = sorted(sizes)
    ends = itertools.accumulate(sizes[name] for name in names)
    return {name: slice(end - sizes[name], end) for name, end in zip(names, ends, strict=True)}
