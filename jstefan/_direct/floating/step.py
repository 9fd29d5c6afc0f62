"""One time step of the water, the ice and the snow.

The units and signs are those of the subpackage's docstring. The surface draws out the flux q, by
the linearised `Condition` a·u + b·q = g. F is `front_flux` (`drain`), S ≤ 0 is the sunlight that
passes the surface and the ice (`passing`), P is the snowfall, and λ is `snow_latent`.

Open water has the heat W (`warmth`) and the heat capacity C, so its u is −W/C, and

    dW/dt = −(q + S − F + λ·P)

This is linear in W, and is integrated exactly. If W reaches 0, the rest of the step is under ice.

Ice of thickness s has equal layers j, each with the heat deficit Eⱼ (`cold`). With the upward
fluxes qⱼ at the layers' tops, and u = 0 at the base, backward Euler gives

    ΔEⱼ = Δt·(qⱼ − qⱼ₊₁),    Δs = Δt·(q at the base + S − F) − (heat from the water) − (top melt)

The resistances are those of the ice and the snow at the middle of the step (`_halfway`). The system
is tridiagonal, and is solved by elimination upwards and substitution downwards. Heat that would
warm the surface past its melting point melts the snow, and then the ice.

Ice can carry the depth β·s of snow, where β is `buoyancy`. Of a depth h, the part

    f = max(h − β·s, 0)/(1 + β)

floods and is added to s. The share λ of f is solid already. The rest is water (`slush`), which
keeps the top of the ice at the melting point until it has frozen.

Freeze-up and break-up each take their share of the step in which they happen. So the step is a
continuous function of its state, and gradients carry over from one winter to the next.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ..._algebra.small import any_in_batch, select
from ..._problem.body import Phase
from ..._problem.walls import Condition
from .surface import Balance, Sky, TopSurface, balance, is_rigid

THINNEST = 1e-9
"""A tiny thickness or resistance, which keeps divisions finite when there is no ice."""


class Column(NamedTuple):
    """The state, with running totals by which the balances of heat, ice and snow can be checked."""

    warmth: Array
    """The water's heat above the melting point."""
    solid: Array
    slush: Array
    """Flood water that has yet to freeze. It is part of the thickness."""
    snow: Array
    cold: Float[Array, " layer"]
    """The sensible heat that each of the ice's equal layers lacks."""
    u: Float[Array, " layer"]
    surface: Array
    """The u of the top of the snow, the ice or the open water."""
    snow_ice: Array
    top: Array
    """How far the ice's top lies below where it was when this ice formed."""
    ablated: Array
    flooded: Array
    grown: Array
    snow_melted: Array
    supplied: Array

    @property
    def ice(self) -> Array:
        return self.solid + self.slush


class Report(NamedTuple):
    """What a step returns beside the new state."""

    level: Array
    resistance: Array
    """The u at the top of the ice is `level` + `resistance`·(the flux drawn out there)."""
    unsettled: Array
    """The change of the surface's flux in the last iteration of Newton's method."""
    overheated: Array
    """1 where a wall of given temperature is too warm for the ice that it touches."""


class Model(NamedTuple):
    """All that stays the same from one time step to the next."""

    surface: TopSurface
    ice: Phase
    capacity: Any
    """The heat capacity of the water, for a unit of area."""
    exchange: Any
    """The heat transfer coefficient between the ice and water that started warm."""


def advance(model: Model, span: float, now: Column, sky: Sky) -> tuple[Column, Report]:
    """Take one step of length `span`, under the inputs `sky`."""
    surface, is_open = model.surface, now.solid <= 0
    tangent, passing = surface.condition(sky, now.surface, now.ice, now.snow)

    # Open water relaxes exponentially towards its equilibrium, until it reaches the melting point.
    on_temperature, on_flux, drive = tangent
    rate = (drive + on_temperature * now.warmth / model.capacity) / on_flux
    rate += passing - sky.drain + surface.snow_latent * sky.snowfall
    decay = on_temperature / on_flux * span / model.capacity
    loss = rate * span * _mean_decay(decay)
    freezes = is_open & (loss > now.warmth)
    steady = jnp.where(freezes, now.warmth / jnp.where(freezes, rate * span, 1), 0)
    open_for = jnp.where(is_open, jnp.where(freezes, steady * _delay(steady * decay), 1), 0)
    loss = jnp.where(is_open, jnp.where(freezes, now.warmth, loss), 0)
    now = now._replace(
        warmth=now.warmth - loss,
        supplied=now.supplied + loss,
        snow_melted=now.snow_melted + span * open_for * sky.snowfall,
    )

    rest = span * jnp.where(freezes, jnp.maximum(1 - open_for, 1e-9), 1)
    icy, silent = ~is_open | freezes, Report(*[jnp.zeros_like(rest)] * 4)

    def winter() -> tuple[Column, Report]:
        frozen, report = _under_ice(model, rest, now, sky, tangent, passing)
        return select(icy, (_broken_up(model, now, frozen, decay), report), (now, silent))

    after, report = lax.cond(any_in_batch(icy), winter, lambda: (now, silent))
    after = after._replace(
        surface=jnp.where(after.solid > 0, after.surface, -after.warmth / model.capacity)
    )
    return after, report


def _mean_decay(x: Array) -> Array:
    """The mean of exp(−x·t) from t = 0 to 1."""
    safe = jnp.where(x > 1e-4, x, 1)
    return jnp.where(x > 1e-4, -jnp.expm1(-safe) / safe, 1 - x / 2)


def _delay(y: Array) -> Array:
    """The factor −ln(1 − y)/y by which cooling takes longer, if its rate falls by the share y."""
    safe = jnp.where(y > 1e-4, jnp.minimum(y, 1 - 1e-6), 0.5)
    return jnp.where(y > 1e-4, -jnp.log1p(-safe) / safe, 1 + y / 2)


def _halfway(
    surface: TopSurface, span: Array, now: Column, sky: Sky, tangent: Condition, below: Array
) -> tuple[Array, Array, Any]:
    """Predict the ice, the snow and the flooded depth at the middle of the step, with no heat
    stored in the ice. `below` is the heat flux that melts the base."""
    on_temperature, on_flux, drive = tangent
    snow, ice = now.snow + span * sky.snowfall / 2, now.ice - span * below / 2
    ice = jnp.where(ice > 0, ice, 0)
    resistance = on_flux + on_temperature * (ice + snow * sky.snow_resistivity)
    cooling = span * jnp.where(drive > 0, drive, 0)
    ice += cooling / (resistance + jnp.sqrt(resistance**2 + 2 * on_temperature * cooling))
    melt = jnp.where((drive < 0) & ~is_rigid(tangent), -span * drive / on_flux / 2, 0)
    if not surface.has_snow:
        return jnp.maximum(ice - melt, now.ice / 2), snow, 0.0
    # Snow that goes within the step is there for a part of it only.
    latent = surface.snow_latent
    loss = now.snow - snow + melt / latent
    goes = 2 * loss > now.snow
    ice = jnp.maximum(ice - jnp.maximum(melt - latent * snow, 0), now.ice / 2)
    snow = jnp.where(goes, now.snow**2 / jnp.where(goes, 4 * loss + THINNEST, 1), now.snow - loss)
    flooded = jnp.maximum(snow - surface.buoyancy * ice, 0) / (1 + surface.buoyancy)
    return ice + flooded, snow - flooded, flooded


def _under_ice(
    model: Model, span: Array, now: Column, sky: Sky, tangent: Condition, passing: Any
) -> tuple[Column, Report]:
    """The step under ice. The thickness may come out negative, which `_broken_up` corrects."""
    surface, phase = model.surface, model.ice
    given = now.warmth * (1 - 1 / (1 + model.exchange * span / model.capacity))
    below = sky.drain - passing + given / span
    ice, snow, flooding = _halfway(surface, span, now, sky, tangent, below)
    blanket = snow * sky.snow_resistivity

    # Backward Euler. Eliminating from the base up gives each layer's u as a level plus a resistance
    # times the flux through the layer's top.
    width = ice / now.u.size
    halves = width / (2 * phase.conducts(now.u))
    stores = width * phase.capacity(phase.own(now.u)) / span
    stored = stores * now.u + (now.cold - width * phase.heat(now.u)) / span

    def upward(below: tuple[Array, Array], layer: tuple[Array, ...]) -> tuple[Any, Any]:
        (half, store, old), path = layer, below[1] + layer[0]
        level, resistance = (each / (1 + store * path) for each in (below[0] + path * old, path))
        return (level, resistance + half), (level, resistance)

    base = jnp.zeros_like(ice), jnp.full_like(ice, THINNEST)
    (level, resistance), nodes = lax.scan(upward, base, (halves, stores, stored), reverse=True)

    def settle(tangent: Condition) -> tuple[Balance, Any]:
        refreezing: Any = 0.0
        if surface.has_snow:
            # Slush keeps the top of the ice at the melting point for as long as it lasts.
            wet = tangent.drive / (tangent.on_flux + tangent.on_temperature * blanket)
            water = now.slush + 2 * flooding * (1 - surface.snow_latent)
            refreezing = jnp.clip(wet + level / resistance, 0, water / span)
        shifted = level - resistance * refreezing
        found = balance(tangent, shifted, resistance + blanket, surface.melts_at, sky.swing)
        return found, refreezing

    def improve(last: tuple[Balance, Any, Any, Any], _: None) -> tuple[Any, None]:
        better, passing = surface.condition(sky, last[0].temperature, ice, snow)
        found, refreezing = settle(better)
        return (found, refreezing, passing, jnp.abs(found.flux - last[0].flux)), None

    first = *settle(tangent), passing, jnp.zeros_like(ice)
    if surface.rounds > 1:
        first = lax.scan(improve, first, length=surface.rounds)[0]
    top, refreezing, passing, unsettled = improve(first, None)[0] if surface.rounds == 1 else first

    def downward(flux: Array, layer: Any) -> tuple[Array, Any]:
        level, resistance, store, old = layer
        u = level + resistance * flux
        return flux - (store * u - old), (u, store * u - old)

    at_base, (u, kept) = lax.scan(downward, top.conducted - refreezing, (*nodes, stores, stored))
    fallen = span * sky.snowfall
    grown = span * (at_base + passing - sky.drain) - given
    after = now._replace(
        warmth=now.warmth - given,
        solid=now.solid + grown + span * refreezing,
        slush=now.slush - span * refreezing,
        snow=now.snow + fallen,
        cold=now.cold + span * kept,
        u=u,
        surface=top.temperature,
        grown=now.grown + grown,
        supplied=now.supplied
        + span * (top.flux + passing - sky.drain)
        + surface.snow_latent * fallen,
    )
    after = _reshaped(surface, after, span * top.melting, grown, width)
    overheated = is_rigid(tangent) & (tangent.drive < -1e-6 * tangent.on_temperature)
    return after, Report(level, resistance, unsettled, overheated.astype(u.dtype))


def _reshaped(surface: TopSurface, now: Column, melt: Array, grown: Array, width: Array) -> Column:
    """Melt the snow and then the ice, flood sunken snow, and remap the heat to equal layers."""
    lost, flooded = melt, jnp.zeros_like(melt)
    if surface.has_snow:
        latent = surface.snow_latent
        outlasts = melt < latent * now.snow
        thawed = jnp.where(outlasts, melt / latent, now.snow)
        melt = jnp.where(outlasts, 0, melt - latent * now.snow)
        snow, wetness = now.snow - thawed, (1 - latent) / latent
        # Slush drains as the snow that holds it melts, from above or from below.
        drained = jnp.clip(now.slush, 0, wetness * melt)
        sunk = snow - surface.buoyancy * jnp.maximum(now.ice - melt - drained, 0)
        lost, flooded = melt + drained, jnp.where(sunk > 0, sunk / (1 + surface.buoyancy), 0)
        solid, wet = now.solid + latent * flooded, now.slush - drained + (1 - latent) * flooded
        # If less snow has flooded than the step expected to refreeze, the base freezes instead.
        slush = jnp.clip(wet, 0, wetness * jnp.maximum(solid - melt, 0))
        now = now._replace(
            solid=solid,
            slush=slush,
            snow=snow - flooded,
            flooded=now.flooded + flooded,
            grown=now.grown + slush - wet,
            snow_melted=now.snow_melted + thawed,
        )
    now = now._replace(solid=now.solid - melt)
    # The faces between the layers move through the ice, and heat passes from one to the next.
    places = jnp.arange(1, now.u.size, dtype=now.u.dtype) / now.u.size
    moves = ((lost - flooded) * (1 - places) + grown * places) / (width + THINNEST)
    passed = jnp.pad(jnp.clip(moves, -0.5, 0.5) * (now.cold[1:] + now.cold[:-1]) / 2, 1)
    return now._replace(
        cold=now.cold + passed[1:] - passed[:-1],
        snow_ice=jnp.minimum(jnp.maximum(now.snow_ice + flooded - lost, 0), now.ice),
        top=now.top + lost - flooded,
        ablated=now.ablated + lost,
    )


def _broken_up(model: Model, before: Column, now: Column, decay: Array) -> Column:
    """Break-up: if more ice has melted than there was, the surplus heat warms the water."""
    gone, none = now.solid <= 0, jnp.zeros_like(now.solid)
    left = now.solid + model.surface.snow_latent * now.snow + jnp.sum(now.cold)
    solid, surplus = jnp.maximum(left, 0), jnp.maximum(-left, 0)
    # Warming water loses more to the air than the ice did.
    warming = surplus * _mean_decay(decay * surplus / (before.solid + surplus + THINNEST))
    share = before.ice / jnp.where(gone, before.ice - now.solid + THINNEST, 1)
    lost = share * (now.ablated - before.ablated)
    melted = now._replace(
        warmth=now.warmth + warming,
        solid=solid,
        slush=none,
        snow=none,
        cold=jnp.zeros_like(now.cold),
        u=jnp.zeros_like(now.u),
        surface=none,
        snow_ice=none,
        top=none,
        ablated=before.ablated + lost,
        grown=now.grown + (solid - now.ice) - (now.ablated - before.ablated - lost),
        snow_melted=now.snow_melted + now.snow,
        supplied=now.supplied + surplus - warming,
    )
    return select(gone, melted, now)
