"""The checks of a fit. `flags` runs them under tracing, and the rest turns flags into messages."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from .._algebra.linalg import qr_factor, solve_factored, solve_lower
from .._problem.status import Finding
from .loop import View
from .objective import FAINT, ModelObjective


class Flags(NamedTuple):
    """The result of each check. A dict has a flag for each observation or for each unknown."""

    failed: Bool[Array, ""]
    """The model fails at the first guess."""
    outside: dict[str, Array]
    """The observation has times outside the span of the solution."""
    misplaced: dict[str, Array]
    """The observation lies outside the modelled body."""
    ignored: dict[str, Array]
    """No observation depends on the unknown."""
    unconverged: Bool[Array, ""]
    inaccurate: Bool[Array, ""]
    """The solution at the fitted values is not `ok`."""
    poor: dict[str, Array]
    """The model does not explain the observation."""
    far: dict[str, Array]
    """The unknown ends more than 4 prior standard deviations from its guess."""
    confounded: Bool[Array, "name name"]
    """The data cannot tell this pair of unknowns apart. The names are in alphabetical order."""

    @property
    def findings(self) -> Int[Array, ""]:
        bits = {
            Finding.BAD_INPUT: (self.failed, self.outside, self.misplaced, self.ignored),
            Finding.NOT_CONVERGED: self.unconverged,
            Finding.INACCURATE_MODEL: self.inaccurate,
            Finding.POOR_FIT: self.poor,
            Finding.FAR_FROM_GUESS: self.far,
            Finding.CONFOUNDED: self.confounded,
        }
        raised = (
            jnp.int32(bit) * jnp.any(jnp.concatenate(jax.tree.leaves(flags), axis=None))
            for bit, flags in bits.items()
        )
        return sum(raised, jnp.int32(0))


def solutions(result: Any) -> list[Any]:
    """All the solutions in a model's result, which may be any pytree."""
    nodes = jax.tree.leaves(result, is_leaf=lambda node: hasattr(node, "read"))
    return [node for node in nodes if hasattr(node, "read")]


def flags(objective: ModelObjective, view: View, converged: Array, result: Any) -> Flags:
    """Run every check on the last `view` of a fit, and on the model's `result` there."""
    outside, point = {}, view.system.point
    found = solutions(result)
    physical = any(each.material is not None for each in found)
    # A model that reads its own solutions, as a case's does, must check the times itself.
    for solution, own in () if hasattr(objective.model, "reads") else objective.experiments(result):
        for name, each in own.items():
            times = solution.times if hasattr(solution, "read") else each.times
            slack = 1e-6 * (times[-1] - times[0])
            outside[name] = (each.times[0] < times[0] - slack) | (
                each.times[-1] > times[-1] + slack
            )
    signal = jnp.sum((view.system.design * objective.widest()) ** 2, axis=0)
    places, began = objective.places, view.usable
    return Flags(
        ~began,
        outside,
        {name: began & flag for name, flag in view.details.outcome.misplaced.items()},
        {
            name: began & (jnp.max(signal[place]) < FAINT**2 * 1.0001)
            for name, place in places.items()
        },
        began & ~converged,
        began & ~jnp.all(jnp.array([True, *(jnp.all(each.ok) for each in found)])),
        {
            name: began & _fits_poorly(objective, view, name, physical)
            for name in objective.observations
        },
        {
            # For a function only the level is judged, on a prior scale that includes the fitted
            # variation.
            name: jnp.max(jnp.abs(point / view.prior.root[0])[place] * (each.scales() > 0)) > 4
            for name, place in places.items()
            for each in [objective.unknowns[name]]
        },
        began & _confounded(objective, view),
    )


def _fits_poorly(objective: ModelObjective, view: View, name: str, physical: bool) -> Array:
    table, errors = objective.tables[name], view.details.errors[name]
    values = objective.observations[name].values.reshape(table.present.shape)
    residuals = values - view.details.outcome.predictions[name].reshape(values.shape)
    # An instrument's usual offset is no fault of the model, nor is a drift of a third of that size.
    offset = objective.observations[name].usual_offset * physical
    residuals -= jnp.clip(jnp.nanmean(residuals, axis=0), -offset, offset)
    square = jnp.nanmean((residuals / table.scale) ** 2)
    if table.given:
        return (square > 4 + 20 / table.samples) & (
            jnp.nanmax(jnp.abs(residuals)) > 1e-3 * table.size
        )
    # Estimated noise grows to fit any residuals. So the fit is poor if the residuals vary slowly
    # and are about as large as the signal.
    scatter = jnp.nanmean(jnp.diff(residuals, axis=0) ** 2) / 2 if len(values) > 1 else square
    slow = (square > 4 * scatter) & (square > (1e-3 * table.size) ** 2) & (errors.share > 0.5)
    if table.planar:
        # Along a wall, the growth of the front makes up most of the signal and hides a wrong shape.
        # So the residuals are compared with their own scatter.
        return (square > 8 * scatter) & (square > (0.02 * table.size) ** 2)
    large = square > 0.3 * jnp.nanvar(values) + (offset / 3) ** 2
    return slow & (table.samples >= 20) & large


def _confounded(objective: ModelObjective, view: View) -> Array:
    """Which pairs of unknowns are not identifiable, so that only their priors tell them apart.

    Such a pair has a partial correlation above 0.95 in the posterior, and each of the two owes more
    than half of its posterior variance to the prior. A function takes part through its level,
    unless its fitted variation is well above the uncertainty of that level. All the other
    coordinates are marginalised out.
    """
    owners = np.concatenate(
        [
            np.where(objective.unknowns[name].scales() > 0, index, -1)
            for index, name in enumerate(objective.places)
        ]
    )
    judged, columns = owners >= 0, view.prior.root.after(view.system.design)
    rest = qr_factor(columns[:, ~judged].T)
    white = solve_lower(rest, columns[:, judged])
    precision = white.T @ white + np.eye(judged.sum())
    covariance = solve_factored(qr_factor(white), jnp.eye(judged.sum()))
    from_prior = jnp.sum(covariance**2, axis=1) > 0.5 * jnp.diag(covariance)
    varying = jnp.array(
        [
            jnp.std(each.departure(view.system.point[place])) * (each.variations() is not None)
            for name, place in objective.places.items()
            for each in [objective.unknowns[name]]
        ]
    )
    doubt = jnp.sqrt(jnp.diag(covariance)) * view.prior.root[0][judged]
    from_prior &= 1.5 * doubt > varying[owners[judged]]
    sd = jnp.sqrt(jnp.diag(precision))
    pairs = (jnp.abs(precision) > 0.95 * jnp.outer(sd, sd)) & from_prior & from_prior[:, None]
    member = (owners[judged][:, None] == np.arange(len(objective.places))).astype(float)
    return member.T @ (pairs & ~np.eye(len(pairs), dtype=bool)) @ member > 0


def errors(flags: Flags, objective: ModelObjective, result: Any) -> list[str]:
    """The messages that say why the input is refused."""
    found = [
        f"The observation {name!r} has times outside the span of the model's solution. Solve over "
        "times that cover every observation, on the same clock, or cut the observation."
        for name in _raised(flags.outside)
    ]
    if np.any(flags.failed):
        causes = [message for each in solutions(result) for message in each.messages]
        cause = causes[0] if causes else "It predicts NaN or an infinite value for an observation."
        found.append(
            f"The model fails at the first guess. {cause} Change the `guess` or the model."
        )
    found += [
        f"The observation {name!r} {objective.observations[name].misplaced_message}"
        for name in _raised(flags.misplaced)
    ]
    return found + [
        f"No observation depends on the unknown {name!r}. Measure something that it affects, or "
        "leave it out. A model must pass it on through `jax.numpy`."
        for name in _raised(flags.ignored)
    ]


def warnings(flags: Flags, objective: ModelObjective, result: Any) -> list[str]:
    """The messages that say why a fit to valid input is not `ok`."""
    found, names = [], list(objective.places)
    if np.any(flags.unconverged):
        found.append(
            "The fit has not converged, so the unknowns and their bands may be off. Start from "
            "better guesses, or raise `rounds`."
        )
    if np.any(flags.inaccurate):
        causes = dict.fromkeys(message for each in solutions(result) for message in each.messages)
        found.append(f"At the fitted values the model's solution is not ok. {' '.join(causes)}")
    found += [
        f"The model does not explain the observation {name!r}: its residuals are far above the "
        "noise that was given, or as large as its own variation. Check its unit and sign, and what "
        "the model leaves out."
        for name in _raised(flags.poor)
    ]
    found += [
        f"The unknown {name!r} ends more than 4 standard deviations of its prior from its guess, "
        "so the prior pulls on it. Check its unit, and give a closer guess or a larger `sd`."
        for name in _raised(flags.far)
    ]
    pairs = np.any(np.reshape(flags.confounded, (-1, len(names), len(names))), axis=0)
    for first, second in zip(*np.nonzero(np.triu(pairs)), strict=True):
        which = f"the entries of {names[first]!r}"
        which = which if first == second else f"{names[first]!r} and {names[second]!r}"
        found.append(
            f"The data cannot tell {which} apart: a change of one is undone by the other, and "
            "only their priors separate them. Fix one, or add an observation that they affect "
            "differently."
        )
    return found


def _raised(flags: dict[str, Array]) -> list[str]:
    return [name for name, flag in flags.items() if np.any(flag)]
