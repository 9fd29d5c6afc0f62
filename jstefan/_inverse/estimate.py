"""The result of `invert`."""

from typing import Any

import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from .._compile.tracing import is_traced
from .._direct.solution import evaluate_field, require_within
from .._problem.far import FarPhase
from .._problem.geometry import Geometry
from .._problem.material import Material
from .._problem.pytree import pytree, static
from .._problem.results import Hooks, Result
from .._problem.status import Finding
from .checks.diagnostics import messages
from .field import Interior, field_temperature


@pytree
class Estimate(Result):
    """The flux behind a measured front, at `times` and in the units of the problem.

    Attributes:
        flux, lower, upper: The flux and its pointwise 95 % band.
        front: The front that this flux drives.
        wall_temperature, wall_temperature_lower, wall_temperature_upper: With its band.
        energy, energy_lower, energy_upper: The flux's integral since the start, with its band.
        resolved_until: After this time the flux is extrapolated, not measured.
        plausible_until: Where a surge or an impossible wall temperature begins; else the end.
        noise_assumed: Whether there were too few samples to estimate the noise.
        noise: The root-mean-square standard deviation of the samples, given or estimated.
        ok: Whether the input was valid and `messages` has nothing to report.
        times, measured: The samples.
        sample_noise: The standard deviation of each.
        outliers: Which of them were left out.
        correlation_time: Over this time the correlation of their errors falls by 1/e.
        misfit: The mean square of the residuals in units of the noise: near 1 for a good fit.
        jump_probability: The weight of the fit with jumps.
        jump_times: Where the likeliest fit jumps, padded with infinity under tracing.
        losses, iterations: `misfit` at each iteration, and their number. Under tracing, `losses`
            is padded with its last value.
        findings: The reasons behind `ok` as the bits of a `Finding`. `messages` spells them out.
    """

    flux: Float[Array, " time"]
    lower: Float[Array, " time"]
    upper: Float[Array, " time"]
    front: Float[Array, " time"]
    wall_temperature: Float[Array, " time"]
    wall_temperature_lower: Float[Array, " time"]
    wall_temperature_upper: Float[Array, " time"]
    energy: Float[Array, " time"]
    energy_lower: Float[Array, " time"]
    energy_upper: Float[Array, " time"]
    sample_noise: Float[Array, " time"]
    outliers: Bool[Array, " time"]
    resolved_until: Float[Array, ""]
    noise: Float[Array, ""]
    correlation_time: Float[Array, ""]
    misfit: Float[Array, ""]
    jump_probability: Float[Array, ""]
    jump_times: Float[Array, " jump"]
    losses: Float[Array, " iteration"]
    iterations: Int[Array, ""]
    findings: Int[Array, ""]
    ok: Bool[Array, ""]
    times: Float[Array, " time"]
    measured: Float[Array, " time"]
    material: Material | None
    _field: Interior
    plausible_until: Float[Array, ""]
    noise_assumed: Bool[Array, ""]
    far: FarPhase | None = None
    geometry: Geometry | None = None
    _context: Any = static(None, hidden=True)
    """What a case knows beside: the clock, and how the input was read."""

    @property
    def messages(self) -> list[str]:
        """What is wrong and what to do, in plain words. In a batch, each finding once."""
        if self._context is not None and self._context.messages is not None:
            return list(self._context.messages)
        return messages(int(np.bitwise_or.reduce(np.ravel(self.findings))))

    @property
    def second_range(self) -> dict[str, Any] | None:
        """95 % ranges that add the uncertainty of the material and of the far side's flux.

        It has the `lower` and `upper` end of `mean_flux` (W/m²), `energy` (J/m²) and
        `mean_wall_temperature` (°C), and each `sd` that was used. A named material brings its own
        spreads, and a `Case` takes yours. It is None where there are none, and for any body but
        the plain slab.
        """
        return Hooks.find("second_range")(self)

    def summary(self) -> dict[str, Any]:
        """The headline figures, as in the command's summary.json: means, extremes and months."""
        return Hooks.find("summary")(self)

    def temperature(self, x: ArrayLike, t: ArrayLike) -> Array:
        """The temperature that the estimated flux implies, as in `Solution.temperature`."""
        x = self._in_si("x", x)
        require_within(x, self.far, self.geometry)
        return evaluate_field(
            field_temperature, self._field, self.times, self.flux, x, self._seconds(t)
        )

    def __repr__(self) -> str:
        if is_traced(self.flux, self.times) or np.ndim(self.flux) != 1:
            return f"Estimate(flux of shape {np.shape(self.flux)})"
        time, length, flux = (" s", " m", " W/m²") if self.material else ("",) * 3
        start, end = self.times[0], self.times[-1]
        mean, lower, upper, until = headline_mean(self)
        span = f", up to {self._moment(until, time)}" if until < end else ""
        origin = "assumed" if self.noise_assumed else f"{np.sum(self.outliers)} outliers"
        lines = [
            f"Estimate from {self.flux.size} samples, {self._moment(start, '')} → "
            f"{self._moment(end, time)} ({'ok' if self.ok else 'not ok'})",
            f"  mean flux       {mean:.4g}{flux} (95 % band {lower:.4g} to {upper:.4g}){span}",
            f"  resolved until  {self._moment(self.resolved_until, time)}",
            f"  noise           {self.noise:.3g}{length}, {origin}",
        ]
        return self._with_remarks(lines)


def headline_mean(estimate: Estimate) -> tuple[float, float, float, float]:
    """The mean flux with its band, and the time up to which it is taken: that before any surge."""
    times = np.asarray(estimate.times)
    last = int(np.searchsorted(times, float(estimate.plausible_until), side="right")) - 1
    if times[last] == times[0] or not Finding.IMPLAUSIBLE & int(estimate.findings):
        last = times.size - 1
    mean, lower, upper = (
        float(np.asarray(energy)[last] / (times[last] - times[0]))
        for energy in (estimate.energy, estimate.energy_lower, estimate.energy_upper)
    )
    return mean, lower, upper, float(times[last])
