"""A second range for an inversion's totals, which adds the doubt about the material and far side.

With θ the distance from the melting point, s the front and q the far side's flux, exactly

    ∫ flux dt = ρL Δs + q t + Δ ρc ∫ θ dx
    k ∫ θ(0) dt = ρL Δs²/2 + q ∫ s dt + Δ ρc ∫ x θ dx

The front is measured, so for another material only the last terms, the stored heat, are not known.
They are small, and are scaled with ρc and the mean θ. That needs no further inversion.
"""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._inverse.estimate import Estimate
from .._messages import InputError
from .._problem.body import UNIT
from .._problem.catalogue import Properties, Spreads
from .._problem.material import Material
from .materials import Named

DRAWS, Z = 4000, 1.959964
_POSITIVE = Properties._fields[:4]


class Doubts(NamedTuple):
    """Materials and far sides that are as likely as the one in use."""

    sds: dict[str, float]
    """Of each quantity that is in doubt, in its own unit."""
    centre: float
    """Of the far side's flux."""
    materials: Material
    front_fluxes: np.ndarray


class Ranges(NamedTuple):
    """Each has the lower and the upper end of a 95 % range along its first axis."""

    energy: np.ndarray
    """Between each pair of edges."""
    wall_temperature: np.ndarray
    """The mean over them all."""


def doubts_of(
    named: Named | None,
    material: Material | None,
    front_flux: float | None,
    own: Mapping[str, float],
) -> Doubts | None:
    """From the user's `own` spreads, or else the catalogue's. None if there are none.

    With no `front_flux`, the range is centred on what the catalogue has as typical.
    """
    entry, layer_used = named and named.entry, material or UNIT
    sds = (entry.spreads if entry else Spreads(0, 0, 0, 0))._asdict()
    if strange := own.keys() - sds.keys():
        raise InputError(
            f"`spreads` has no {min(strange)!r}. The second range takes those of {', '.join(sds)}."
        )
    sds |= {name: sds[name] * getattr(layer_used, name) for name in _POSITIVE} | dict(own)
    centre = (entry.front_flux if entry else 0.0) if front_flux is None else front_flux
    if not any(sds.values()):
        return None
    # The draws come in opposite pairs from a fixed seed, so that a result can be repeated.
    half = np.random.default_rng(0).standard_normal((len(sds), DRAWS // 2))
    half /= np.sqrt(np.mean(half**2, axis=1, keepdims=True))
    normal = dict(zip(sds, np.hstack([half, -half]), strict=True))
    drawn = layer_used
    if named and named.entry.needs_ice_content:
        content = named.makeup["ice_content"] + sds["ice_content"] * normal["ice_content"]
        drawn = Material.named(named.name, ice_content=content.clip(1e-3, 1))
    changes = {}
    for name in _POSITIVE:
        value = getattr(layer_used if named and name in named.changes else drawn, name)
        width = np.sqrt(np.log1p((sds[name] / getattr(layer_used, name)) ** 2))
        changes[name] = value * np.exp(width * normal[name])
    melting = sds["melting_temperature"] * normal["melting_temperature"]
    materials = _unchecked(
        layer_used, changes | {"melting_temperature": layer_used.melting_temperature + melting}
    )
    fluxes = centre + sds["front_flux"] * normal["front_flux"]
    return Doubts({name: sd for name, sd in sds.items() if sd}, centre, materials, fluxes)


def _unchecked(material: Material, changes: Mapping[str, np.ndarray]) -> Material:
    """A draw from the far tail may be one that no user should type."""
    copy = dataclasses.replace(material)
    copy.__dict__.update(changes)
    return copy


def ranges(estimate: Estimate, front_flux: float, doubts: Doubts, edges: np.ndarray) -> Ranges:
    """`estimate` was found with `front_flux`. `edges` are times, from its first time on."""
    used, other = estimate.material or UNIT, doubts.materials
    times, front = np.asarray(estimate.times), np.asarray(estimate.front)
    sign, end, duration = -1 if used.freezing else 1, edges[-1], edges[-1] - edges[0]
    within = np.append(times[times < end], end)

    def at(values: object, where: np.ndarray = edges) -> np.ndarray:
        return np.interp(where, times, np.asarray(values))

    def integral(values: object) -> float:
        return float(np.trapezoid(at(values, within), within))

    def unstored(material: Material, flux: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """The right sides without their last terms."""
        latent = material.density * material.latent_heat
        energy = np.multiply.outer(latent, np.diff(at(front)))
        moment = latent * np.diff(at(front)[[0, -1]] ** 2) / 2 + flux * integral(front)
        return energy + np.multiply.outer(flux, np.diff(edges)), moment

    (energy, moment), (energies, moments) = (
        unstored(used, front_flux),
        unstored(other, doubts.front_fluxes),
    )
    whole = (
        used.conductivity * sign * integral(estimate.wall_temperature - used.melting_temperature)
    )
    # The stored heat grows as ρc·θ, and θ as the moment over k.
    capacity = used.diffusivity / other.diffusivity
    with np.errstate(all="ignore"):
        stored = np.nan_to_num(capacity * moments / moment, posinf=0, neginf=0)
    noise = np.random.default_rng(1).standard_normal(DRAWS)
    sd = at(np.asarray(estimate.energy_upper) - np.asarray(estimate.energy_lower)) / (2 * Z)
    energies += np.outer(stored, np.diff(at(estimate.energy)) - energy)
    energies += np.outer(noise, np.hypot(sd[:-1], sd[1:]))
    # An error of the energy is one of the front, which enters the second line times s.
    moments += stored * (whole - moment) + noise * sd[-1] * at(front)[-1]
    walls = other.melting_temperature + sign * moments / other.conductivity / duration
    return Ranges(*(np.quantile(each, [0.025, 0.975], axis=0) for each in (energies, walls)))
