"""The function `invert`: it checks the input, runs program.py, and builds the `Estimate`.

Input with dates or units goes to a `Case` first, and a `Box` goes to plane/.
"""

import warnings
from typing import Any

import jax
import numpy as np

from .._compile.tracing import is_traced, snapshot
from .._fitting.gauss_newton import GaussNewton
from .._fitting.loop import Method
from .._messages import InputError
from .._problem.arrays import Values, as_axis, as_floats, require_finite, require_instance
from .._problem.box import Box
from .._problem.callables import FunctionLike, as_function
from .._problem.far import FarPhase, extent_of
from .._problem.geometry import Geometry
from .._problem.initial import Initial
from .._problem.material import Material
from .._problem.pending import is_dated, is_labelled, is_pending
from .._problem.problem import (
    Setup,
    at_working_precision,
    checked_body,
)
from .._problem.results import Hooks
from .._problem.status import MESSAGES, AccuracyWarning, Finding, Status
from .._problem.walls import Flux
from .checks.diagnostics import messages
from .estimate import Estimate
from .paper.tikhonov import Tikhonov
from .plane.invert import estimated_in_box
from .program import inverted

SHORTEST_PADDING = 1024
"""Concrete records are padded to a power of two, at least this, to share compiled code."""


def invert(
    times: Values,
    front: Values = None,
    *,
    initial: Initial | None = None,
    material: Material | str | None = None,
    front_flux: FunctionLike = 0.0,
    far: FarPhase | None = None,
    geometry: Geometry | Box | None = None,
    noise: Values | None = None,
    method: Method | None = None,
    positions: Values | None = None,
    scheme: Any = None,
) -> Any:
    r"""Find the heat flux at the wall that drove a measured front: the inverse Stefan problem.

    Use it when the thickness $s(t)$ of a layer was measured and the flux $q(t)$ is wanted. For any
    other unknown or measurement, use `fit`. In a plane layer, $0 < x < s(t)$, the model is

    $$ρc \frac{∂T}{∂t} = k \frac{∂^2T}{∂x^2}, \qquad T(s, t) = T_m$$

    $$q = ∓k \frac{∂T}{∂x}(0, t), \qquad ρL \frac{ds}{dt} = ∓k \frac{∂T}{∂x}(s, t) - q_f$$

    where $T_m$ is the melting point and $q_f$ is `front_flux`. The upper sign is for melting and
    the lower for freezing, so a positive flux makes the layer grow in both. With `material=None`
    all is dimensionless: the layer melts, $ρ = c = k = L = 1$ and $T_m = 0$.

    The problem is ill-posed, so it needs regularisation. Many Gaussian process priors on the
    logarithm of the flux are tried, with and without jumps, and are averaged by their marginal
    likelihood. Nothing needs tuning. Flux that is applied just before the last sample has not yet
    reached the front, so after the result's `resolved_until` the flux is extrapolated.

    `invert` works under `jit`, `vmap` and `grad`. There it cannot raise or warn about values, so
    check the result's `ok`.

    Args:
        times: The times of the samples, in s or as dates. They must be sorted, and at least 2 must
            differ. Repeat a time for repeated measurements. A dated pandas or xarray series of the
            thickness may stand for both `times` and `front`.
        front: The measured thickness of the layer at each time, in m. The default, None, is for
            when `times` is a series.
        initial: An `Initial` with what is known of the thickness and the temperature at `times[0]`.
            Whatever it leaves out is estimated. With the default, None, both are.
        material: The `Material` of the growing layer, or its name, such as "ice". With a material,
            all is in m, s, W/m² and °C. The default, None, is the dimensionless problem.
        front_flux: The heat flux that reaches the front from beyond it and opposes growth, such as
            the ocean heat flux under ice, in W/m². A number, a function of time in s, a `Series` or
            a dated series. The default is 0.
        far: A `FarPhase`, if heat is also conducted beyond the front. With the default, None, all
            beyond the front stays at the melting point.
        geometry: A `Cylinder` or a `Sphere` for a curved wall, or a `Box` for two dimensions. The
            flux is per unit of wall area. The default, None, is a plane wall.
        noise: The standard deviation of `front`, in m: one number, or one for each sample. With the
            default, None, it is estimated. For fewer than 4 samples it is then assumed to be 3 % of
            the greatest thickness.
        method: A `GaussNewton`, a `GradientFit` or a `Tikhonov`. The default, None, means
            `GaussNewton()`, and in a `Box` it means `GaussNewton(tolerance=0.1, rounds=20)`.
        positions: In a `Box`, the y at which the front was measured, in m. `front` then has a row
            for each time and a column for each position, with NaN in its gaps. The default, None,
            is for one dimension.
        scheme: In a `Box`, the `Enthalpy2D` that solves the direct problem. The default, None,
            means 24 by 32 cells and 48 steps, or more if the box's regions or sides need them. In
            one dimension it must be None.

    Returns:
        An `Estimate`, with the flux, the wall temperature and the energy at `times`, each with a
        pointwise 95 % band. For a `Box` it is a `BoxEstimate`, with the flux at each time and
        position.

    Raises:
        InputError: If concrete input is invalid. A result that is only doubtful is returned with
            `ok` false, and gives an `AccuracyWarning`.

    Examples:
        A synthetic month of ice under a wall at −10 °C, from Neumann's exact solution with 2 mm of
        noise. On day 16 the true flux is 49.6 W/m²:

        >>> import numpy as np
        >>> import jstefan
        >>> ice = jstefan.Material.named("ice")
        >>> exact = jstefan.examples.neumann(10 * ice.specific_heat / ice.latent_heat)
        >>> times = np.linspace(0, 30 * 86400, 31)
        >>> noise = np.random.default_rng(0).normal(0, 0.002, 31)
        >>> front = np.abs(exact.front(ice.diffusivity * times) + noise)
        >>> estimate = jstefan.invert(times, front, material="ice")
        >>> print(f"{estimate.flux[16]:.0f} W/m², {estimate.wall_temperature[16]:.0f} °C")
        50 W/m², -10 °C
    """
    given: dict[str, Any] = {
        "initial": initial,
        "material": material,
        "front_flux": front_flux,
        "far": far,
    }
    given |= {"geometry": geometry, "noise": noise, "method": method}
    in_a_box = isinstance(geometry, Box) or positions is not None
    if scheme is not None and not in_a_box:
        raise InputError("Only in a `Box` does `invert` take a `scheme`. Leave it out.", "scheme")
    given |= {"positions": positions, "scheme": scheme} if in_a_box else {}
    labelled = front is None or is_dated(times) or is_labelled(front_flux)
    if labelled or is_pending([initial, material, front_flux, far, geometry]):
        return Hooks.find("invert")(times, front, **given)
    estimate = (estimated_in_box if in_a_box else estimated)(times, front, **given)
    if not is_traced(estimate.findings):
        for message in estimate.messages:
            warnings.warn(message, AccuracyWarning, stacklevel=2)
    return estimate


def estimated(
    times: Values,
    front: Values,
    *,
    initial: Initial | None = None,
    material: Material | str | None = None,
    front_flux: FunctionLike = 0.0,
    far: FarPhase | None = None,
    geometry: Geometry | None = None,
    noise: Values | None = None,
    method: Method | None = None,
) -> Estimate:
    """Do what `invert` does for plain numbers in one dimension, but never warn."""
    initial = Initial() if initial is None else initial
    method = GaussNewton() if method is None else method
    require_instance(initial, Initial, "initial", "jstefan.Initial(front, temperature)")
    initial.require_flat()
    require_instance(method, Method, "method", "jstefan.GaussNewton(), Tikhonov() or GradientFit()")
    times, front, noise = _checked_samples(times, front, noise)
    body = checked_body(material, far, geometry)
    if "water" in body:
        raise InputError(
            "`invert` follows one growing front, and under ice `Water` is at its melting point. "
            "Leave it out, or use `fit` for whole years."
        )
    initial, front_flux, method = at_working_precision(
        (initial, as_function(front_flux, "front_flux"), method)
    )

    setup = Setup(Flux(0.0), times[:1], initial, front_flux=front_flux, **body)
    _require_suited(setup, method, front, noise)

    setup, method = snapshot((setup, method))
    count, traced = times.size, is_traced(times, front, noise, setup, method)
    length = max(count, 8) if traced else max(SHORTEST_PADDING, 1 << (count - 1).bit_length())
    # The start is subtracted here, since float32 would round away small steps between large times.
    columns = times - times[0], front, noise
    if length > count:
        columns = jax.tree.map(lambda leaf: leaf[np.minimum(np.arange(length), count - 1)], columns)
    along, overall, status = inverted(
        *columns,
        np.arange(length) < count,
        times[0],
        setup.nameless(),
        method,
    )

    concrete = not is_traced(along, overall)
    if concrete:
        # NumPy does the trimming: JAX would compile anew for each length.
        along, overall = jax.device_get((along, overall))
        overall["losses"] = overall["losses"][: overall["iterations"]]
        overall["jump_times"] = overall["jump_times"][np.isfinite(overall["jump_times"])]
        if not overall["findings"] & Finding.IMPLAUSIBLE:
            overall["plausible_until"] = np.asarray(times[-1], overall["noise"].dtype)
        _refuse_bad_input(Status(int(status)), Finding(int(overall["findings"])))
    fields = {name: values[:count] for name, values in along.items()} | overall
    fields = jax.device_put(fields) if concrete else fields
    given = {name: getattr(setup, name) for name in ("material", "far", "geometry")}
    return Estimate(**fields, **given, times=times, measured=front)


def _require_suited(setup: Setup, method: Method, front: Any, noise: Any) -> None:
    """Refuse a problem that `invert` or this method does not cover, or a front beyond the body."""
    if setup.layers is not None:
        raise InputError(
            "invert follows one sharp front in one material. For layers and melting curves, use "
            "fit with a flux that varies."
        )
    if isinstance(method, Tikhonov) and not setup.is_plain:
        raise InputError(
            "Tikhonov solves the paper's integral equation: one phase on a plane wall with "
            "constant properties. For a far phase, a cylinder, a sphere or properties that vary, "
            "use `GaussNewton()` or `GradientFit()`."
        )
    end = extent_of(setup.far, setup.geometry)
    if not is_traced(front, noise, end):
        excess = front - end - (0 if noise is None else 4 * noise)
        if np.max(excess) > 0.15 * end or np.mean(excess > 0.03 * end) > 0.2:
            raise InputError(
                f"The front gets to {front.max():g}, beyond the far end or the centre at {end:g}. "
                "Give the thickness from the wall, not a radius, and check the units."
            )


def _checked_samples(times: Any, front: Any, noise: Any) -> tuple[Any, Any, Any]:
    times, front = as_axis(times, "times"), as_floats(front, "front")
    if front.shape != times.shape:
        raise InputError(
            f"There are {times.size} times but front has shape {front.shape}. Give one thickness "
            "for each time; for many records at once, use jax.vmap or jstefan.batch."
        )
    require_finite(front, "front")
    if not is_traced(front) and front.max() <= 0:
        raise InputError(
            "The front has no positive thickness. Give distances from the wall as positive "
            "numbers: flip the sign of negative depths."
        )
    if noise is None:
        return times, front, None
    noise = as_floats(noise, "noise")
    require_finite(noise, "noise")
    if noise.shape not in ((), times.shape):
        raise InputError(
            f"noise has shape {noise.shape}. Give one number, or one for each of the "
            f"{times.size} samples."
        )
    if not is_traced(noise) and np.any(noise < 0):
        raise InputError("noise is negative. Give a standard deviation, or None to estimate it.")
    return times, front, noise + np.zeros(times.shape)


def _refuse_bad_input(status: Status, findings: Finding) -> None:
    if status != Status.OK:
        raise InputError(MESSAGES[status], status=status)
    if refused := findings & (Finding.BAD_INPUT | Finding.NEGATIVE):
        raise InputError(messages(refused)[0])
