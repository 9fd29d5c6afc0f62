"""The result of `fit`, and the propagation of its uncertainty to predictions."""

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
    """How one observation compares with the fitted model."""

    fitted: Array
    """The model's predictions, in the shape of the observation's values, gaps included."""
    rms: Float[Array, ""]
    """The root mean square of measured minus fitted."""
    noise: Float[Array, ""]
    """The root-mean-square standard deviation of the errors, given or estimated."""
    correlated_share: Float[Array, ""]
    """The share of the errors' variance that is correlated in time."""
    correlation_time: Float[Array, ""]
    independent: Float[Array, ""]
    """The effective number of independent samples."""


@pytree
class Fit(Result):
    """The result of `fit`: the unknowns that best explain the observations, with their bands.

    `result[name]` is the unknown of that name, in the unit that the model takes it in. A band is a
    95 % credible interval from the Laplace approximation. It allows for the noise and for the other
    unknowns, but not for physics that the model lacks. A `Fit` is a pytree, and under `vmap` each
    array gains a leading axis. Print it for a short summary.

    Attributes:
        unknowns: A dict of the fitted unknowns. Each has a `value`, and the `lower` and `upper` end
            of its band. For an `Unknown` these have the shape of the guess. For an `UnknownSeries`
            they run along its `times`, and `at(times)` interpolates them. For an `UnknownField`
            they have the shape (`times`, `positions`), and `at(t, y)` interpolates them.
        names: The names of the unknowns, in the order in which they were given.
        solution: What the model returns at the fitted values.
        observations: A dict of the observations. A nested one is named "experiment/name".
        comparisons: A dict that compares each observation with the fit. `fitted` is the model's
            prediction, in the shape of the values. `rms` is the root-mean-square residual and
            `noise` the standard deviation of the errors, both in the unit of the values.
            `correlated_share` is the part of the errors' variance that is correlated, over a
            `correlation_time` in s. `independent` is the effective number of independent samples.
        losses: The mean square of the weighted residuals at each iteration, with the noise as it
            was then estimated. Under tracing it is padded with its last value.
        iterations: The number of iterations.
        ok: Whether the input was valid and no check found a fault.
        findings: The reasons why `ok` is false, as the bits of a `Finding`.
        messages: Those reasons in words, each with its cure.
        notes: Remarks that leave `ok` true.

    Examples:
        A fit of the wall temperature to a synthetic month of ice, which grew under −10 °C and was
        measured with 2 mm of noise:

        >>> import numpy as np
        >>> import jstefan
        >>> ice = jstefan.Material.named("ice")
        >>> exact = jstefan.examples.neumann(10 * ice.specific_heat / ice.latent_heat)
        >>> times = np.linspace(0, 30 * 86400, 31)
        >>> noise = np.random.default_rng(0).normal(0, 0.002, 31)
        >>> front = np.abs(exact.front(ice.diffusivity * times) + noise)
        >>> def model(wall):
        ...     return jstefan.solve(jstefan.Temperature(wall), times, material="ice")
        >>> unknowns = {"wall": jstefan.Unknown(-5.0, sd=5.0)}
        >>> result = jstefan.fit(model, unknowns, {"ice": jstefan.Front(times, front)})
        >>> value, lower, upper = result["wall"]
        >>> print(f"{result.ok}: {value:.1f} °C, in a band {upper - lower:.1f} K wide")
        True: -10.0 °C, in a band 0.1 K wide
        >>> print(f"{result.comparisons['ice'].noise:.3f} m of noise")
        0.002 m of noise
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
    """A square root of the posterior covariance, times the band's quantile. None without a band."""
    _widened: dict[str, Bool[Array, ""]]
    """After restarts, whether each unknown's band also spans another minimum, outside its own."""
    _order: tuple[tuple[str, ...], tuple[str, ...]] = static(hidden=True)
    """The names of the unknowns and of the observations, as they were given."""
    _context: Any = static(None, hidden=True)
    """What a `Case` adds: the clocks, and how the input was read."""

    def __getitem__(self, name: str) -> Any:
        if name not in self.unknowns:
            raise KeyError(
                f"There is no unknown {name!r}. Choose from {', '.join(self._order[0])}."
            )
        return self.unknowns[name]

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the unknowns, in the order in which they were given."""
        return self._order[0]

    @property
    def observations(self) -> dict[str, Observation]:
        """The observations by name, in the order in which they were given."""
        return {name: self._objective.observations[name] for name in self._order[1]}

    @property
    def messages(self) -> list[str]:
        """Why `ok` is false, and what to do. For a batch, each finding is listed once."""
        state = jax.device_get(self._flags), self._objective, self.solution
        return errors(*state) or warnings(*state)

    def predict(self, function: Callable[[Any], Any]) -> Interval:
        r"""Evaluate a function of the fitted model's solution, with a 95 % band.

        The uncertainty of the unknowns is propagated linearly (the delta method). A quantity $g$
        has the variance

        $$σ_g^2 = ∇g^T \, C \, ∇g$$

        where $C$ is the posterior covariance of the unknowns. The band includes no measurement
        noise. For a forecast, let the model run past the last observation.

        Args:
            function: A function that JAX can trace. It takes what the model returns, and returns an
                array or any pytree of arrays.

        Returns:
            A named tuple of `value`, `lower` and `upper`, each with the structure and the units of
            the function's result. After `GradientFit(band=False)` the band is infinite.

        Examples:
            The last thickness of a synthetic month of ice, in m. The band is narrower than the 2 mm
            of noise, because it draws on all the samples:

            >>> import numpy as np
            >>> import jstefan
            >>> ice = jstefan.Material.named("ice")
            >>> exact = jstefan.examples.neumann(10 * ice.specific_heat / ice.latent_heat)
            >>> times = np.linspace(0, 30 * 86400, 31)
            >>> noise = np.random.default_rng(0).normal(0, 0.002, 31)
            >>> front = np.abs(exact.front(ice.diffusivity * times) + noise)
            >>> def model(wall):
            ...     return jstefan.solve(jstefan.Temperature(wall), times, material="ice")
            >>> unknowns = {"wall": jstefan.Unknown(-5.0, sd=5.0)}
            >>> result = jstefan.fit(model, unknowns, {"ice": jstefan.Front(times, front)})
            >>> value, lower, upper = result.predict(lambda solution: solution.front[-1])
            >>> print(f"{value:.2f} ± {upper - value:.3f}")
            0.60 ± 0.001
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
