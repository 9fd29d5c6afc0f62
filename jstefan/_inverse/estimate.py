"""The result of `invert` in one dimension."""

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
    """The result of `invert`: the heat flux at the wall that explains a measured front.

    Arrays have one entry for each of `times`, unless stated otherwise. The units are those below if
    there is a material, and otherwise all is dimensionless. A band is a pointwise 95 % credible
    interval. It allows for the noise and for an unknown initial state, but not for a wrong material
    or for missing physics. An `Estimate` is a pytree, and under `vmap` each array gains a leading
    axis. Print it for a short summary.

    Attributes:
        times: The times of the samples, in s.
        measured: The measured thickness, in m.
        flux: The heat flux at the wall, in W/m². It is positive where it makes the layer grow.
        lower, upper: The band of `flux`, in W/m².
        front: The thickness that this flux produces, in m.
        wall_temperature: The temperature at the wall, in °C.
        wall_temperature_lower, wall_temperature_upper: The band of `wall_temperature`, in °C.
        energy: The integral of the flux since the first time, in J/m².
        energy_lower, energy_upper: The band of `energy`, in J/m².
        resolved_until: The time after which the flux is extrapolated, in s, because a later change
            would not yet show in the front.
        plausible_until: The time at which the flux begins a surge that the front cannot confirm, or
            the wall falls below absolute zero, in s. If neither happens, it is the last time.
        noise: The root mean square of `sample_noise`, in m: one number.
        sample_noise: The standard deviation of each sample, given or estimated, in m.
        noise_assumed: Whether the noise was assumed, because there were too few samples to estimate
            it.
        correlation_time: The time in which the correlation of the samples' errors falls to 1/e, in
            s. It is 0 for white noise.
        outliers: For each sample, whether it was left out as an outlier.
        misfit: The mean square of the residuals in units of the noise. It is near 1 for a good fit.
        jump_probability: The posterior probability that the flux has jumps.
        jump_times: The times at which the likeliest fit jumps, in s. Under tracing there are always
            8, and those that are not used are infinite.
        losses: The `misfit` at each iteration. Under tracing it is padded with its last value.
        iterations: The number of iterations of the likeliest fit.
        ok: Whether the input was valid and no check found a fault.
        findings: The reasons why `ok` is false, as the bits of a `Finding`.
        messages: Those reasons in words, each with its cure.
        notes: Remarks that leave `ok` true.
        second_range: The range with material uncertainty: a dict of 95 % ranges for the mean flux,
            the energy and the mean wall temperature, which allow for the uncertainty of the
            material's properties and of the front flux. Its keys are `mean_flux`, `energy` and
            `mean_wall_temperature`, each with a `lower` and an `upper`, and `sd` and `front_flux`,
            which say what was assumed. It is None if no such uncertainty is known, and for any body
            but a plain slab. The pointwise bands take the material to be exact.
        material: The `Material` that was given, or None.
        far: The `FarPhase` that was given, or None.
        geometry: The geometry that was given, or None.

    Examples:
        A synthetic month of ice under a wall at −10 °C, with 2 mm of noise. The true energy is
        0.188 GJ/m²:

        >>> import numpy as np
        >>> import jstefan
        >>> ice = jstefan.Material.named("ice")
        >>> exact = jstefan.examples.neumann(10 * ice.specific_heat / ice.latent_heat)
        >>> times = np.linspace(0, 30 * 86400, 31)
        >>> noise = np.random.default_rng(0).normal(0, 0.002, 31)
        >>> front = np.abs(exact.front(ice.diffusivity * times) + noise)
        >>> estimate = jstefan.invert(times, front, material="ice")
        >>> print(f"{estimate.ok}: {estimate.energy[-1] / 1e9:.2f} GJ/m²")
        True: 0.19 GJ/m²
        >>> print(f"resolved until day {estimate.resolved_until / 86400:.0f}")
        resolved until day 28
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
    """What a `Case` adds: the clock, and how the input was read."""

    @property
    def messages(self) -> list[str]:
        """Why `ok` is false, and what to do. For a batch, each finding is listed once."""
        if self._context is not None and self._context.messages is not None:
            return list(self._context.messages)
        return messages(int(np.bitwise_or.reduce(np.ravel(self.findings))))

    @property
    def second_range(self) -> dict[str, Any] | None:
        """The range with material uncertainty, which also allows for an uncertain front flux.

        It is a dict with the `lower` and `upper` end of a 95 % range for each of `mean_flux`
        (W/m²), `energy` (J/m²) and `mean_wall_temperature` (°C), and with the standard deviations
        `sd` that were used. A named material has its own standard deviations, and a `Case` takes
        yours as `spreads`. Its `front_flux` is the centre of the front fluxes that were drawn. If
        you give no front flux, the estimate assumes 0 but that centre is the catalogue's typical
        value, so the range is lopsided: give `front_flux` to centre it.

        It is None if no standard deviation is known, and for any body but a plain slab.
        """
        return Hooks.find("second_range")(self)

    def summary(self) -> dict[str, Any]:
        """Collect the headline figures, as the command writes them to `summary.json`.

        The means and totals stop at `plausible_until`, and the extremes also at `resolved_until`.
        The estimate must be concrete, and not a batch.

        Returns:
            A dict. `mean_flux` (W/m²), `energy` (J/m²) and `peak_flux` (W/m²) each have a `value`,
            and the `lower` and `upper` end of its 95 % band. `wall_temperature` (°C) has the
            `mean`, `minimum`, `maximum` and `final` values. `with_material` is `second_range`, and
            `monthly_mean_flux` is a list if the times were dates. Other keys include `ok`, `front`,
            `noise`, `resolved_until`, `notes` and `diagnostics`.

        Examples:
            Two figures for a synthetic month of ice. The true energy is 0.188 GJ/m², and the wall
            was at −10 °C:

            >>> import numpy as np
            >>> import jstefan
            >>> ice = jstefan.Material.named("ice")
            >>> exact = jstefan.examples.neumann(10 * ice.specific_heat / ice.latent_heat)
            >>> times = np.linspace(0, 30 * 86400, 31)
            >>> noise = np.random.default_rng(0).normal(0, 0.002, 31)
            >>> front = np.abs(exact.front(ice.diffusivity * times) + noise)
            >>> estimate = jstefan.invert(times, front, material="ice")
            >>> summary = estimate.summary()
            >>> print(f"{summary['energy']['value'] / 1e9:.2f} GJ/m²")
            0.19 GJ/m²
            >>> print(f"{summary['wall_temperature']['mean']:.0f} °C")
            -10 °C
        """
        return Hooks.find("summary")(self)

    def temperature(self, x: ArrayLike, t: ArrayLike) -> Array:
        """Compute the temperature $T(x, t)$ in the body that the estimated flux implies.

        Each call solves the direct problem once, so ask for all points together. With no far phase,
        the temperature beyond the front is the melting point.

        Args:
            x: Distances from the wall, in m.
            t: Times within the record, in s, or dates if the record had dates. `x` and `t`
                broadcast together: for a grid, give `t[:, None]`.

        Returns:
            The temperature in °C, or dimensionless if there is no material, in the shape of `x` and
            `t` broadcast together. Under tracing, points out of range are NaN.

        Examples:
            The temperature 10 and 60 cm below a wall at −10 °C, on day 15 of a synthetic month of
            ice. The deeper point is still in the water:

            >>> import numpy as np
            >>> import jstefan
            >>> ice = jstefan.Material.named("ice")
            >>> exact = jstefan.examples.neumann(10 * ice.specific_heat / ice.latent_heat)
            >>> times = np.linspace(0, 30 * 86400, 31)
            >>> noise = np.random.default_rng(0).normal(0, 0.002, 31)
            >>> front = np.abs(exact.front(ice.diffusivity * times) + noise)
            >>> estimate = jstefan.invert(times, front, material="ice")
            >>> print(np.round(estimate.temperature(np.array([0.1, 0.6]), 15 * 86400.0)))
            [-8.  0.]
        """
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
        if np.isfinite(mean) and (wider := self.second_range):
            ends = "{lower:.4g} to {upper:.4g}".format(**wider["mean_flux"])
            lines.insert(2, f"                  {ends}{flux} with the material's uncertainty")
        return self._with_remarks(lines)


def headline_mean(estimate: Estimate) -> tuple[float, float, float, float]:
    """The mean flux, the ends of its band, and the time at which the mean stops.

    That is the last time, or the last before the flux becomes implausible.
    """
    times = np.asarray(estimate.times)
    last = int(np.searchsorted(times, float(estimate.plausible_until), side="right")) - 1
    if times[last] == times[0] or not Finding.IMPLAUSIBLE & int(estimate.findings):
        last = times.size - 1
    mean, lower, upper = (
        float(np.asarray(energy)[last] / (times[last] - times[0]))
        for energy in (estimate.energy, estimate.energy_lower, estimate.energy_upper)
    )
    return mean, lower, upper, float(times[last])
