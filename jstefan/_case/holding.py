"""Clips the spells of a measured series in which the wall works against the front.

The drive d(t) is the wall's flux, or the distance of its temperature from the melting point, with
the sign that makes the layer grow. Where d < 0 a second phase would start at the wall, which a
scheme of one phase cannot follow. So d is replaced by max(d, 0), with a new point at each crossing
of zero. Unless the case has `clip`, the series is refused if one such spell lasts longer than
`SEASON`, or if

    ∫ max(−d, 0) dt > `Convection.most_against` · ∫ max(d, 0) dt
"""

from typing import Any

import jax.numpy as jnp
import numpy as np

from .._direct.enthalpy.scheme import Enthalpy
from .._direct.floating.scheme import FloatingIce
from .._direct.scheme import Scheme
from .._direct.spectral.scheme import Spectral
from .._files import Record
from .._files.output import quote
from .._messages import InputError
from .._problem.functions import Series
from .._problem.layers import as_layers, growing_material
from .._problem.material import Material
from .._problem.problem import SEASON
from .._problem.scales import as_material
from .._problem.walls import Convection
from .wording import amount, duration, moment, number


def needs_clipping(scheme: Scheme, has_far: bool, fixes_temperature: bool) -> bool:
    """Whether the series must be clipped here, because the scheme would not handle its spells.

    `Spectral` tolerates less reversal of a given temperature than of an ambient one, but a measured
    wall temperature follows the weather too. With a far phase, the wall may pass the melting point.
    """
    if isinstance(scheme, Enthalpy | FloatingIce) or (isinstance(scheme, Spectral) and has_far):
        return False
    return fixes_temperature or not isinstance(scheme, Spectral)


def clipped(
    signal: Series,
    source: Record,
    clock: Record,
    material: Material | None,
    always: bool,
    notes: list[str],
) -> Series:
    """Return `signal` with no drive where it works against the front, and add a note.

    Long or strong spells are refused, unless `always` is true.
    """
    points, values = np.asarray(signal.points), np.asarray(signal.values)
    neutral, sign, fault, unit = 0.0, 1, "negative", ""
    if material and source.quantity == "temperature":
        neutral, sign = _neutral(material)
        side, unit = "above" if material.freezing else "below", "°C"
        fault = f"{side} the melting temperature of {material.name}"
    drive = sign * (values - neutral)
    wrong = drive < -1e-12 * drive.max()
    if not wrong.any():
        return signal
    first = np.argmax(wrong)
    cause = (
        f"Column {quote(source.column)} is {fault} in {wrong.sum()} row(s), first at "
        f"{moment(points[first], clock)} ({amount(values[first], unit)})."
    )
    against, along = (np.trapezoid(np.maximum(s * drive, 0), points) for s in (-1, 1))
    if along == 0:
        raise InputError(
            f"{cause} It never drives the front. Check its sign and the material.", "wall"
        )
    edges = np.concatenate([points[:1], points[~wrong], points[-1:]])
    spells = np.diff(edges)[np.diff(np.searchsorted(points, edges)) > 1]
    seasonal = material is not None and np.max(spells, initial=0) > SEASON
    if (against > Convection.most_against * along or seasonal) and not always:
        raise InputError(
            f"{cause} That would start a second phase, which is outside the model. Choose a "
            "period with `start` and `until`, give `clip` to ignore what those rows undo, or "
            "follow both phases with `scheme=jstefan.Enthalpy()`. For ice that melts from the "
            "top, give the air's temperature to `Weather`.",
            "wall",
        )
    finer, positive = _positive_part(points, drive)
    middles = np.interp((finer[1:] + finer[:-1]) / 2, points, drive)
    held = np.sum(np.diff(finer.clip(*clock.times[[0, -1]]))[middles < 0])
    notes.append(
        f"{cause} There it was taken as {amount(neutral, unit)}, for "
        f"{duration(held, material is not None)} in all. What those rows would undo, "
        f"{number(100 * against / along, 2)} % of the drive, is not modelled."
    )
    return Series(finer, neutral + sign * positive)


def driving_part(signal: Series, material: Any = None) -> Series:
    """Return a traced series with no drive where it works against the front.

    The series is a temperature if there is a `material`, and else a flux. Every interval gains one
    point, at its crossing of the neutral value if it has one, so that all cells of a map have the
    same shapes.
    """
    neutral, sign = (0.0, 1) if material is None else _neutral(material)
    points, drive = signal.points, sign * (signal.values - neutral)
    share = _crossings(drive, jnp)[1].clip(1e-3, 1 - 1e-3)

    def finer(values: Any) -> Any:
        between = values[:-1] + share * jnp.diff(values)
        return jnp.append(jnp.stack([values[:-1], between], axis=1), values[-1])

    return Series(finer(points), neutral + sign * finer(drive).clip(0))


def _positive_part(points: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The points and values of max(`values`, 0), with a new point at each crossing of zero."""
    crosses, share = _crossings(values, np)
    times = points[:-1] + share * np.diff(points)
    i = np.flatnonzero(crosses & (times > points[:-1]) & (times < points[1:]))
    return np.insert(points, i + 1, times[i]), np.insert(values.clip(0), i + 1, 0.0)


def _neutral(material: Any) -> tuple[Any, int]:
    """The melting point, and the sign of a departure from it that makes the layer grow."""
    layers = as_layers(material)
    own: Any = growing_material(layers) if layers else as_material(material)
    return own.melting_temperature, -1 if own.freezing else 1


def _crossings(drive: Any, xp: Any) -> tuple[Any, Any]:
    """Whether each interval crosses zero, and at what fraction of its length (or else 0.5)."""
    crosses = drive[:-1] * drive[1:] < 0
    return crosses, xp.where(crosses, drive[:-1] / xp.where(crosses, -xp.diff(drive), 1), 0.5)
