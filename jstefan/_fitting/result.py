"""The result of `fit`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._algebra.linalg import full_precision
from .._compile.compiled import Compiled
from .._compile.tracing import is_traced
from .._problem.pytree import pytree, static
from .._problem.results import Result
from .findings import Flags, errors, warnings
from .model import is_pytree_of_arrays
from .objective import ModelObjective
from .observations import Observation
from .unknowns import Interval


class Comparison(NamedTuple):
    """An observation beside the fit."""

    fitted: Array
    """In the shape of its values, gaps included."""
    rms: Float[Array, ""]
    """Of measured minus fitted."""
    noise: Float[Array, ""]
    """The root-mean-square standard deviation of its errors, given or estimated."""
    correlated_share: Float[Array, ""]
    """The part of their variance that is correlated in time."""
    correlation_time: Float[Array, ""]
    independent: Float[Array, ""]
    """How many independent samples it is worth."""


@pytree
class Fit(Result):
    """The unknowns that best explain the observations. `fit[name]` is one of them.

    Attributes:
        unknowns: For each name, an `Interval` for a number and a `Curve` for a function.
        solution: What the model returns at these values.
        comparisons: For each observation, its fitted values and its errors.
        ok: Whether the input was valid and `messages` has nothing to report.
        findings: The reasons behind `ok` as the bits of a `Finding`.
        losses, iterations: The mean square of the whitened residuals at each iteration, with the
            noise as it was then estimated, and their number.
    """

    unknowns: dict[str, Any]
    solution: Any
    comparisons: dict[str, Comparison]
    ok: Bool[Array, ""]
    findings: Int[Array, ""]
    losses: Float[Array, " iteration"]
    iterations: Int[Array, ""]
    _flags: Flags
    _objective: ModelObjective
    _point: Float[Array, " unknown"]
    _reach: Float[Array, "unknown rank"] | None
    """A square root of the covariance, times the band's quantile."""
    _order: tuple[tuple[str, ...], tuple[str, ...]] = static(hidden=True)
    """The names of the unknowns and of the observations, as they were given."""
    _context: Any = static(None, hidden=True)
    """What a case knows beside: the clocks, and how the input was read."""

    def __getitem__(self, name: str) -> Any:
        if name not in self.unknowns:
            raise KeyError(
                f"There is no unknown {name!r}. Choose from {', '.join(self._order[0])}."
            )
        return self.unknowns[name]

    @property
    def names(self) -> tuple[str, ...]:
        return self._order[0]

    @property
    def observations(self) -> dict[str, Observation]:
        return {name: self._objective.observations[name] for name in self._order[1]}

    @property
    def messages(self) -> list[str]:
        """What is wrong and what to do, in plain words. In a batch, each finding once."""
        state = jax.device_get(self._flags), self._objective, self.solution
        return errors(*state) or warnings(*state)

    def predict(self, function: Callable[[Any], Any]) -> Interval:
        """`function` of the model's solution, with the 95 % band that the unknowns give it.

        The band is linearised, and holds no measurement noise. The function may return any pytree.
        """
        if self._point.ndim > 1:
            return jax.vmap(lambda member: member.predict(function))(self)
        run = _compiled_predict if is_pytree_of_arrays(function) else _predict
        return run(self._objective, self._point, self._reach, function)

    def __repr__(self) -> str:
        if is_traced(self._point) or self._point.ndim != 1:
            return f"Fit(of {', '.join(self.names)})"
        lines = [f"Fit in {self.iterations} iterations ({'ok' if self.ok else 'not ok'})"]
        width = max(map(len, self.names + self._order[1]))
        for name in self.names:
            value, lower, upper = (np.asarray(getattr(self[name], n)) for n in Interval._fields)
            text = f"{value.size} values from {value.min():.4g} to {value.max():.4g}"
            text = text if value.ndim else f"{value:.4g} (95 % band {lower:.4g} to {upper:.4g})"
            lines.append(f"  {name:{width}}  {text}")
        for name in self._order[1]:
            each = self.comparisons[name]
            lines.append(
                f"  {name:{width}}  RMS residual {each.rms:.3g}, worth {each.independent:.0f} "
                "independent samples"
            )
        return self._with_remarks(lines)


@full_precision
def _predict(objective: ModelObjective, point: Array, reach: Array | None, function: Any) -> Any:
    def predicted(point: Array) -> Any:
        return jax.tree.map(lambda leaf: jnp.asarray(leaf, float), function(objective.run(point)))

    if reach is None:
        value = predicted(point)
        width = jax.tree.map(lambda leaf: jnp.full_like(leaf, jnp.inf), value)
    else:
        along = jax.vmap(lambda column: jax.jvp(predicted, (point,), (column,)), 1, (None, 0))
        value, changes = along(reach)
        width = jax.tree.map(lambda leaf: jnp.sqrt(jnp.sum(leaf**2, axis=0) + 1e-36), changes)
    return Interval(value, *(jax.tree.map(side, value, width) for side in (jnp.subtract, jnp.add)))


_compiled_predict = Compiled(_predict)
