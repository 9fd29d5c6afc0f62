"""The range with material uncertainty (`second_range`) of an inversion's totals.

An inversion's band allows for the noise alone. This range also allows for the material's properties
and the front flux, by Monte Carlo. Let θ(x, t) be the distance of the temperature from the melting
point, s the front, and q the front flux. Let Δ be the change over a period of length t. In a slab
of one phase with constant k, ρ, c and L, the heat balance and its first moment are exactly

    ∫ flux dt = ρL Δs + q t + Δ ρc ∫ θ dx
    k ∫ θ(0) dt = ρL Δs²/2 + q ∫ s dt + Δ ρc ∫ x θ dx

The front is measured, so for another material only the last terms, the stored heat, are not known.
They are small. They are taken from the inversion, and scaled by

    stored = (α / α′) (M′ / M)

where α is the diffusivity, M (`moment`) is the second right-hand side without its last term, and a
prime marks the drawn material. So a draw needs no further inversion. The inversion's own error is
added to each draw, and the range is from the 2.5 % to the 97.5 % quantile.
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
    """Random draws of the material and the front flux, around those that the inversion used."""

    sds: dict[str, float]
    """The standard deviation of each uncertain quantity, in its own unit."""
    centre: float
    """The mean of the drawn front fluxes, in W/m²."""
    materials: Material
    front_fluxes: np.ndarray


class Ranges(NamedTuple):
    """95 % ranges. Each array has the lower and the upper end along its first axis."""

    energy: np.ndarray
    """The heat through the wall between each pair of successive edges."""
    wall_temperature: np.ndarray
    """The wall's mean temperature from the first edge to the last."""


def doubts_of(
    named: Named | None,
    material: Material | None,
    front_flux: float | None,
    own: Mapping[str, float],
) -> Doubts | None:
    """Draw materials and front fluxes, or return None if nothing is uncertain.

    The standard deviations are the user's `own`, or else the catalogue's. Positive properties are
    log-normal, and the rest normal. With no `front_flux`, the draws are centred on the catalogue's
    typical value.
    """
    entry, layer_used = named and named.entry, material or UNIT
    sds = (entry.spreads if entry else Spreads(0, 0, 0, 0))._asdict()
    if strange := own.keys() - sds.keys():
        raise InputError(f"`spreads` has no {min(strange)!r}. Choose from {', '.join(sds)}.")
    sds |= {name: sds[name] * getattr(layer_used, name) for name in _POSITIVE} | dict(own)
    centre = (entry.front_flux if entry else 0.0) if front_flux is None else front_flux
    if not any(sds.values()):
        return None
    # The draws are antithetic pairs from a fixed seed, so that a result can be repeated.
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
    """Change a material without its checks, which a draw from the far tail might fail."""
    copy = dataclasses.replace(material)
    copy.__dict__.update(changes)
    return copy


def ranges(estimate: Estimate, front_flux: float, doubts: Doubts, edges: np.ndarray) -> Ranges:
    """The ranges of the energy and of the mean wall temperature, by the module's equations.

    `estimate` was found with `front_flux`. `edges` are the times that bound the periods, and start
    at the estimate's first time.
    """
    used, other = estimate.material or UNIT, doubts.materials
    times, front = np.asarray(estimate.times), np.asarray(estimate.front)
    sign, end, duration = -1 if used.freezing else 1, edges[-1], edges[-1] - edges[0]
    within = np.append(times[times < end], end)

    def at(values: object, where: np.ndarray = edges) -> np.ndarray:
        return np.interp(where, times, np.asarray(values))

    def integral(values: object) -> float:
        return float(np.trapezoid(at(values, within), within))

    def unstored(material: Material, flux: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """The two right-hand sides, without their terms of stored heat."""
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
    # The stored heat is proportional to ρc·θ, and θ to the moment divided by k.
    capacity = used.diffusivity / other.diffusivity
    with np.errstate(all="ignore"):
        stored = np.nan_to_num(capacity * moments / moment, posinf=0, neginf=0)
    noise = np.random.default_rng(1).standard_normal(DRAWS)
    sd = at(np.asarray(estimate.energy_upper) - np.asarray(estimate.energy_lower)) / (2 * Z)
    energies += np.outer(stored, np.diff(at(estimate.energy)) - energy)
    energies += np.outer(noise, np.hypot(sd[:-1], sd[1:]))
    # An error in the energy stands for an error in the front. It enters the moment times s.
    moments += stored * (whole - moment) + noise * sd[-1] * at(front)[-1]
    walls = other.melting_temperature + sign * moments / other.conductivity / duration
    return Ranges(*(np.quantile(each, [0.025, 0.975], axis=0) for each in (energies, walls)))
