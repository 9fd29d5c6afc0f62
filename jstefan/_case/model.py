"""The model that a fit of a case differentiates: from the unknowns to predicted observations.

The model is a pytree whose series are padded to a power of two in length, so that the cache can
keep its compiled program and similar records share it. Runs with the same structure, shapes and
scheme form a group. The members of a group are stacked and solved by `lax.map`, so they compile
once.
"""

import copy
import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._direct.enthalpy.scheme import Enthalpy
from .._direct.floating.scheme import FloatingIce
from .._direct.scheme import Scheme
from .._direct.solution import Solution, year_edges
from .._direct.solve import prepared, solve
from .._fitting.objective import Expected, Outcome, outcome_of
from .._fitting.observations import Observation
from .._problem.functions import Series
from .._problem.pytree import pytree, static
from .statement import Statement
from .tree import Slot, built

CURVES = "front", "wall_flux", "wall_temperature"
Names = tuple[tuple[str, str], ...]
"""For each unknown of a run, its path and its name in the whole fit."""


@pytree
class Run:
    """The inputs of one run. With a leading axis on its arrays, it is a group of runs."""

    keywords: dict[str, Any]
    times: np.ndarray
    fitted: dict[str, Observation]
    held: dict[str, Observation]
    slots: dict[str, dict[str, Slot]]
    depths: np.ndarray | None
    years: np.ndarray | None
    """The edges of the years, if each year's deepest thaw or frost is wanted."""

    def solution(self, scheme: Scheme, values: Mapping[str, Any]) -> Solution:
        return solve(times=self.times, scheme=scheme, **built(self.keywords, values))

    def placed(self, given: dict[str, Observation], values: Any) -> dict[str, Observation]:
        """Copies of the observations, with `values` for their unknown depths and offsets."""
        found = {name: copy.copy(each) for name, each in given.items()}
        for name, each in found.items():
            each.__dict__.update(built(self.slots.get(name, {}), values))
        return found

    def expected(self, scheme: Scheme, values: Mapping[str, Any]) -> Expected:
        """Solve, and predict the fitted observations."""
        solution = self.solution(scheme, values)
        return Expected(solution, outcome_of([(solution, self.placed(self.fitted, values))]))

    def report(self, scheme: Scheme, values: Mapping[str, Any]) -> dict[str, Any]:
        """Solve, and return the curves at `times` and the predictions of held-out observations."""
        solution, held = self.solution(scheme, values), self.placed(self.held, values)
        times = [self.times, *(each.times for each in held.values())]
        readings, edges = (
            solution.read(jnp.concatenate(times)),
            np.cumsum([0, *map(np.size, times)]),
        )
        own, *parts = (readings[edges[i] : edges[i + 1]] for i in range(len(times)))
        curves = {name: getattr(own, name) for name in CURVES}
        if self.depths is not None:
            curves["temperature"] = own.temperature(self.depths)
        pairs = zip(held.items(), parts, strict=True)
        return {
            "curves": curves,
            "held": {name: (each.predict(part), part.front) for (name, each), part in pairs},
            "deepest": None if self.years is None else solution.deepest(self.years),
        }


@pytree
class CaseModel:
    """Solves all runs for given unknowns. With `reporting`, it returns their `Run.report`."""

    groups: list[Run]
    schemes: list[Scheme]
    members: tuple[tuple[Names, ...], ...] = static()
    """For each group, the names of each member's unknowns."""
    reporting: bool = static(False)

    reads = True

    def __call__(self, **unknowns: Any) -> Any:
        results = []
        for group, scheme, members in zip(self.groups, self.schemes, self.members, strict=True):

            def one(given: tuple[Run, Any], scheme: Scheme = scheme) -> Any:
                run, values = given
                return (run.report if self.reporting else run.expected)(scheme, values)

            values = [{path: unknowns[name] for path, name in names} for names in members]
            if len(members) == 1:
                results.append(one((group, values[0])))
            else:
                stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *values)
                results.append(lax.map(one, (group, stacked)))
        if self.reporting:
            return results
        predictions, misplaced = {}, {}
        for index, (_, outcome) in enumerate(results):
            for name, values in outcome.predictions.items():
                joined = lax.collapse(values, 0, 2) if len(self.members[index]) > 1 else values
                predictions[self.key(index, name)] = joined
                misplaced[self.key(index, name)] = jnp.all(outcome.misplaced[name])
        refused = jnp.any(jnp.array([jnp.any(each.outcome.refused) for each in results]))
        return Expected(
            [each.solution for each in results], Outcome(predictions, misplaced, refused)
        )

    def key(self, group: int, name: str) -> str:
        """The name, in the whole fit, of the observation `name` of a group."""
        alike = sum(name in each.fitted for each in self.groups)
        return name if alike == 1 else f"{name} ({group + 1})"

    def observations(self, order: list[str]) -> dict[str, Observation]:
        """The fitted observations, with those of a group's members joined end to end.

        The members of a group thus share one model of their noise.
        """
        found = {}
        for index, (group, members) in enumerate(zip(self.groups, self.members, strict=True)):
            for name in sorted(group.fitted, key=order.index):
                each = group.fitted[name]
                found[self.key(index, name)] = (
                    each if len(members) == 1 else _end_to_end(each, group)
                )
        return found

    def member(self, results: list[Any], group: int, index: int) -> Any:
        """One run's part of what this model returned for each group."""
        alone = len(self.members[group]) == 1
        return results[group] if alone else jax.tree.map(lambda leaf: leaf[index], results[group])


def _end_to_end(stacked: Observation, group: Run) -> Observation:
    """Join the members' series, with long pauses so that their errors are not correlated."""
    spans = np.ptp(group.times, axis=1)
    starts = np.cumsum(3 * spans) - 3 * spans - group.times[:, 0]
    joined = copy.copy(jax.tree.map(lambda leaf: leaf[0], stacked))
    fields = {
        "times": stacked.times + starts[:, None],
        "values": stacked.values,
        "noise": stacked.noise,
    }
    joined.__dict__.update(jax.tree.map(np.concatenate, fields))
    return joined


def model_of(
    statements: list[Statement], names: list[dict[str, str]], scheme_for: Any
) -> tuple[CaseModel, list[tuple[int, int]]]:
    """Build the model. Also returns each statement's group, and its index in that group.

    `names` has each statement's names for its unknowns, and `scheme_for` gives its scheme.
    """
    runs = [_run_of(each) for each in statements]
    longest: dict[Any, int] = {}
    for run in runs:
        for path, node in _padded_nodes(run):
            longest[path] = max(longest.get(path, 0), _length(node))
    runs = [_padded_run(run, longest) for run in runs]
    forms: dict[Any, list[int]] = {}
    for index, (run, statement) in enumerate(zip(runs, statements, strict=True)):
        leaves, structure = jax.tree.flatten((run, statement.unknowns))
        form = structure, tuple(map(np.shape, leaves)), scheme_for(statement)
        forms.setdefault(form, []).append(index)
    groups, schemes, members = [], [], []
    places: dict[int, tuple[int, int]] = {}
    for indices in forms.values():
        own = [runs[index] for index in indices]
        groups.append(own[0] if len(own) == 1 else jax.tree.map(lambda *x: np.stack(x), *own))
        widest = max((statements[i] for i in indices), key=lambda each: np.ptp(each.clock.times))
        scheme = scheme_for(widest)
        if isinstance(scheme, Enthalpy | FloatingIce):
            # The numbers of cells and steps depend on values that a fit traces, so fix them now, at
            # the guesses.
            scheme = prepared(times=widest.clock.times, scheme=scheme, **widest.at_guesses())[0]
        schemes.append(scheme)
        members.append(tuple(tuple(names[index].items()) for index in indices))
        places |= {index: (len(groups) - 1, place) for place, index in enumerate(indices)}
    return CaseModel(groups, schemes, tuple(members)), [places[i] for i in range(len(runs))]


def _run_of(statement: Statement) -> Run:
    times, depths = statement.clock.times, statement.case.depths
    return Run(
        statement.keywords,
        times,
        statement.fitted,
        statement.held,
        statement.slots,
        None if depths is None else np.atleast_1d(np.asarray(depths, float)),
        year_edges(times, statement.physical) if statement.whole_body else None,
    )


def _is_padded(node: Any) -> bool:
    return isinstance(node, Series | Observation)


def _padded_nodes(run: Run) -> list[tuple[str, Any]]:
    nodes = jax.tree.leaves_with_path(run, is_leaf=_is_padded)
    found = [(jax.tree_util.keystr(path), node) for path, node in nodes]
    return [(path, node) for path, node in found if _grows(path, node)]


def _grows(path: str, node: Any) -> bool:
    """Whether the node is as long as a record. A profile or a table of a property is not."""
    timed = any(name in path for name in ("'wall'", "boundary", "'front_flux'"))
    return path == ".times" or isinstance(node, Observation) or (isinstance(node, Series) and timed)


def _length(node: Any) -> int:
    return len(node.points if isinstance(node, Series) else getattr(node, "times", node))


def _padded_run(run: Run, longest: dict[str, int]) -> Run:
    def pad(keys: Any, node: Any) -> Any:
        if (count := longest.get(jax.tree_util.keystr(keys))) is None:
            return node
        size = max(16, 1 << (count - 1).bit_length())
        if isinstance(node, Series):
            return _extended(node, size)
        if not isinstance(node, Observation):
            return _padded(node, size)
        return dataclasses.replace(  # type: ignore[type-var]
            node,
            times=_padded(node.times, size),
            values=_padded(node.values, size, constant_values=np.nan),
            noise=None if node.noise is None else _padded(node.noise, size),
        )

    run = jax.tree.map_with_path(pad, run, is_leaf=_is_padded)
    return jax.tree.map(lambda leaf: np.asarray(leaf, float) if np.isscalar(leaf) else leaf, run)


def _padded(values: Any, size: int, **how: Any) -> np.ndarray:
    """Pad the first axis to `size`, by default with the last value."""
    widths = [(0, size - len(values))] + [(0, 0)] * (np.ndim(values) - 1)
    return np.pad(np.asarray(values), widths, **how or {"mode": "edge"})


def _extended(series: Series, size: int) -> Series:
    """Pad a series with points beyond its end, where the solver takes no steps."""
    points, count = _padded(series.points, size), np.size(series.points)
    points[count:] += (points[-1] - points[0]) * np.linspace(0.5, 1, size - count)
    return Series(points, _padded(series.values, size))


def trimmed(solution: Solution, count: int) -> Solution:
    """Cut the solution to its first `count` times, which removes the padding."""
    names = *CURVES, "speed", "held", "ablated", "stored_energy", "supplied_energy", "_cover"
    fields = jax.tree.map(lambda leaf: leaf[:count], {n: getattr(solution, n) for n in names})
    setup = dataclasses.replace(solution._setup, times=solution._setup.times[:count])
    return dataclasses.replace(solution, **fields, _setup=setup)
