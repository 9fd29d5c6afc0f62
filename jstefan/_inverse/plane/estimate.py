"""The result of `invert` for a `Box`, which is made from the `Fit` of an unknown field."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from ..._algebra.linalg import full_precision
from ..._compile.compiled import Compiled
from ..._compile.tracing import is_traced
from ..._fitting.result import Fit
from ..._fitting.unknown_field import Surface
from ..._problem.field import bracket
from ..._problem.pytree import pytree, static
from ..._problem.results import Hooks, Result
from ..._problem.status import Finding

RESOLVED = 0.25
"""The flux counts as resolved while its band's half-width is below this share of its RMS value.

That must hold for the mean over the wall. The local band may be wider, if it is still within 1.5
times its narrowest.
"""


@pytree
class BoxEstimate(Result):
    r"""The result of `invert` in a `Box`: the flux $q(t, y)$ that explains a curved front.

    The units are those below if there is a material, and otherwise all is dimensionless. A band is
    a pointwise 95 % credible interval. Like an `Estimate`, it has `plot()` and `to_xarray()`, and
    `animate()` shows the temperature as a film.

    Attributes:
        times: The times of the samples, in s.
        positions: The y of the samples along the wall, in m.
        measured: The measured thickness along x, in m, of shape (time, position).
        flux: The heat flux at the wall, in W/m², of shape (time, position). It is positive where it
            makes the layer grow.
        lower, upper: The band of `flux`, in W/m², of the same shape.
        front: The thickness that this flux produces, in m, of the same shape.
        mean_flux: The mean of the flux over the wall at each time, in W/m².
        mean_lower, mean_upper: The band of `mean_flux`, in W/m².
        surface: The flux on a table that covers the whole wall. `surface.at(t, y)` gives its
            `value`, `lower` and `upper` at any time and position.
        solution: The solution of the direct problem under the estimated flux.
        resolved_until: The time after which the flux is extrapolated and not measured, in s.
        noise: The root mean square of the samples' standard deviations, given or estimated, in m.
        misfit: The mean square of the residuals in units of the noise. It is near 1 for a good fit.
        losses: The mean square of the weighted residuals at each iteration.
        iterations: The number of iterations.
        ok: Whether the input was valid and no check found a fault.
        findings: The reasons why `ok` is false, as the bits of a `Finding`.
        messages: Those reasons in words, each with its cure.
        notes: Remarks that leave `ok` true.
        material, far, geometry: The material, the far phase and the `Box` of the problem.

    Examples:
        A synthetic, dimensionless front with 1 % noise, whose speed $v$ changes slowly along a long
        wall. Each position then follows the exact solution $s = vt$, $q = v \exp(v^2 t)$, so
        halfway through the record the flux is 0.72 at one end and 0.43 at the other. A coarse
        scheme keeps the example quick:

        >>> import numpy as np
        >>> import jstefan
        >>> times, y = np.linspace(0, 1, 21), np.linspace(0, 10, 9)
        >>> speed = 0.5 + 0.1 * np.cos(np.pi * y / 10)
        >>> noise = np.random.default_rng(0).normal(0, 0.01, (21, 9))
        >>> fronts = np.outer(times, speed) * (1 + noise)
        >>> estimate = jstefan.invert(
        ...     times,
        ...     fronts,
        ...     positions=y,
        ...     geometry=jstefan.Box((0.8, 10.0)),
        ...     scheme=jstefan.Enthalpy2D((16, 8), steps=24, tolerance=0.05),
        ...     method=jstefan.GaussNewton(resolution=16, tolerance=0.1),
        ... )
        >>> print(estimate.flux.shape, f"{estimate.flux[10, 0]:.1f} {estimate.flux[10, -1]:.1f}")
        (21, 9) 0.7 0.4
    """

    flux: Float[Array, "time position"]
    lower: Float[Array, "time position"]
    upper: Float[Array, "time position"]
    front: Float[Array, "time position"]
    mean_flux: Float[Array, " time"]
    mean_lower: Float[Array, " time"]
    mean_upper: Float[Array, " time"]
    resolved_until: Float[Array, ""]
    noise: Float[Array, ""]
    misfit: Float[Array, ""]
    ok: Bool[Array, ""]
    findings: Int[Array, ""]
    iterations: Int[Array, ""]
    losses: Float[Array, " iteration"]
    times: Float[Array, " time"]
    positions: Float[Array, " position"]
    measured: Float[Array, "time position"]
    _fit: Fit
    _context: Any = static(None, hidden=True)

    @property
    def surface(self) -> Surface:
        """The flux on a table that covers the whole wall. Its `at(t, y)` gives it anywhere."""
        return self._fit["flux"]

    @property
    def solution(self) -> Any:
        """The solution under the estimated flux, whose `times` are the first and the last."""
        return dataclasses.replace(self._fit.solution, _context=self._context)

    @property
    def material(self) -> Any:
        """The material of the growing layer, or None if the problem is dimensionless."""
        return self._fit.solution.material

    @property
    def far(self) -> Any:
        """The far phase, which sets the initial temperature of the box."""
        return self._fit.solution.far

    @property
    def geometry(self) -> Any:
        """The `Box`."""
        return self._fit.solution.geometry

    @property
    def messages(self) -> list[str]:
        """Why `ok` is false, and what to do. For a batch, each finding is listed once."""
        found = dataclasses.replace(self._fit, _flags=_relevant(self._fit._flags)).messages
        findings = Finding(int(np.bitwise_or.reduce(np.ravel(self.findings))))
        return found + [text for bit, text in _MESSAGES.items() if bit in findings]

    def temperature(self, x: Any, t: ArrayLike) -> Array:
        """Compute the temperature $T(x, y, t)$ in the box that the estimated flux implies.

        Each call solves the direct problem once, so ask for all points together.

        Args:
            x: A pair (x, y) of numbers or arrays, in m. x runs from the wall, and y along it.
            t: Times within the record, in s, or dates if the record had dates. x, y and `t`
                broadcast together.

        Returns:
            The temperature in °C, or dimensionless if there is no material, in the shape of x, y
            and `t` broadcast together. It is NaN inside a pipe.

        Examples:
            A synthetic, dimensionless front that moves at 0.6 at one end of a long wall. The exact
            wall temperature there is 0.197 at $t = 0.5$:

            >>> import numpy as np
            >>> import jstefan
            >>> times, y = np.linspace(0, 1, 21), np.linspace(0, 10, 9)
            >>> speed = 0.5 + 0.1 * np.cos(np.pi * y / 10)
            >>> noise = np.random.default_rng(0).normal(0, 0.01, (21, 9))
            >>> fronts = np.outer(times, speed) * (1 + noise)
            >>> estimate = jstefan.invert(
            ...     times,
            ...     fronts,
            ...     positions=y,
            ...     geometry=jstefan.Box((0.8, 10.0)),
            ...     scheme=jstefan.Enthalpy2D((16, 8), steps=24, tolerance=0.05),
            ...     method=jstefan.GaussNewton(resolution=16, tolerance=0.1),
            ... )
            >>> print(f"{estimate.temperature((0.0, 0.0), 0.5):.1f}")
            0.2
        """
        return self.solution.temperature(x, t)

    def animate(self, path: Any = None, **options: Any) -> Any:
        """Animate the temperature and the front, and save the film if there is a `path`.

        The options are those of `animate` on the solution of a box.
        """
        return Hooks.find("animate")(self.solution, path, **options)

    def __repr__(self) -> str:
        if is_traced(self.flux, self.times) or np.ndim(self.flux) != 2:
            return f"BoxEstimate(flux of shape {np.shape(self.flux)})"
        time, length, flux = (" s", " m", " W/m²") if self.material else ("",) * 3
        lines = [
            f"Estimate from {self.positions.size} positions at {self.times.size} times, "
            f"{self._moment(self.times[0], '')} → {self._moment(self.times[-1], time)} "
            f"({'ok' if self.ok else 'not ok'})",
            f"  flux            {np.min(self.flux):.4g} to {np.max(self.flux):.4g}{flux}",
            f"  resolved until  {self._moment(self.resolved_until, time)}",
            f"  noise           {self.noise:.3g}{length}",
        ]
        return self._with_remarks(lines)


_MESSAGES = {
    Finding.UNINFORMATIVE: (
        "The fronts say little about the flux: it is resolved over less than a third of the "
        "record. Measure for longer, more often or more exactly, or fit a few numbers in its place."
    ),
    Finding.IMPLAUSIBLE: (
        "The front reaches the far side of the box, where it no longer shows the flux. End the "
        "record before that, or check `Box.size`."
    ),
}


def _relevant(flags: Any) -> Any:
    """Clear the flags that are about `invert`'s own guesses and unknowns, and not about the input.

    For example, no observation depends on the first front of a record that starts from nothing.
    """
    ignored = {name: flag & (name == "flux") for name, flag in flags.ignored.items()}
    far = {name: flag & False for name, flag in flags.far.items()}
    return flags._replace(ignored=ignored, far=far, confounded=flags.confounded & False)


@Compiled
@full_precision
def summed_up(result: Fit) -> dict[str, Any]:
    """Compute the fields of a `BoxEstimate` from the fit of its flux."""
    objective, surface, compared = result._objective, result["flux"], result.comparisons["front"]
    measured: Any = objective.observations["front"]
    unknown, box = objective.unknowns["flux"], result.solution.geometry
    flux, lower, upper = surface.at(measured.times[:, None], measured.positions)
    weights = jnp.ones(surface.positions.size).at[np.array([0, -1])].set(0.5)
    weights *= surface.positions if box.is_turned else 1
    weights /= jnp.sum(weights)
    mean, width = surface.value @ weights, jnp.full(surface.times.shape, jnp.inf)
    until, informative = surface.times[-1], jnp.bool(True)
    if result._reach is not None:
        changes = jax.vmap(unknown.departure, 1)(result._reach[objective.places["flux"]])
        width = unknown.unit * jnp.sqrt(jnp.sum((changes @ weights) ** 2, axis=0) + 1e-36)
        local = unknown.unit * jnp.sqrt(jnp.sum(changes**2, axis=0) @ weights)
        allowed = RESOLVED * jnp.sqrt(jnp.mean(surface.value**2))
        resolved = (width < allowed) & (local < jnp.maximum(allowed, 1.5 * jnp.min(local)))
        until = jnp.max(jnp.where(resolved, surface.times, surface.times[0]))
        informative = jnp.mean(width < allowed) > 1 / 3
    before, later = bracket(surface.times, measured.times)
    mean = mean[before] + later * (mean[before + 1] - mean[before])
    width = jnp.maximum(width[before], width[before + 1])
    findings = _relevant(result._flags).findings
    findings |= jnp.int32(Finding.UNINFORMATIVE) * ~informative
    findings |= jnp.int32(Finding.IMPLAUSIBLE) * (
        jnp.mean(compared.fitted > 0.999 * box.size[0]) > 0.02
    )
    return {
        "flux": flux,
        "lower": lower,
        "upper": upper,
        "front": compared.fitted,
        "mean_flux": mean,
        "mean_lower": mean - width,
        "mean_upper": mean + width,
        "resolved_until": until,
        "noise": compared.noise,
        "misfit": (compared.rms / compared.noise) ** 2,
        "ok": findings == 0,
        "findings": findings,
        "iterations": result.iterations,
    }
