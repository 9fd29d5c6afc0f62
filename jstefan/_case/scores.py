"""Scores a fitted model against each observation, and diagnoses the misses.

A miss is model minus measured. `Score.bias` is the mean miss, and `Score.rms` the root mean square.
`missed_forecast`, `offset_notes` and `unexplained_depths` each state their own rule.
"""

import dataclasses
from typing import Any

import numpy as np

from .._files.output import listing, quote
from .._fitting.observations import Front, Observation, Sensor
from .._fitting.unknowns import Interval
from .statement import Statement
from .wording import amount, moment, number

FAR_OUTSIDE = 3.0
"""A held-out value is far outside its band if it misses by this many half-widths."""
MODEL_ERROR = 0.05
"""How far a sound model may miss a series that was never fitted, as a share of its range."""
UNEXPLAINED = 0.3
"""The share of a sensor's variance that slow residuals may have, as in the check of `fit`."""


@dataclasses.dataclass(frozen=True)
class Score:
    """A measured series beside the model, in m, °C or W/m².

    Attributes:
        observation: What was measured, at times on the case's clock.
        model: The model's values at those times.
        fitted: Whether the fit saw it. If not, it is a check, or lies after `forecast_after`.
        counted: Which values count. Without a far phase, a sensor counts only inside the layer.
        band: The half-width of the model's 95 % band at each value, if it was not fitted.
    """

    observation: Observation
    model: np.ndarray
    fitted: bool
    counted: np.ndarray
    band: np.ndarray | None = None

    @property
    def misses(self) -> np.ndarray:
        """Model minus measured, and NaN where a value does not count."""
        return np.where(self.counted, self.model - np.asarray(self.observation.values), np.nan)

    @property
    def samples(self) -> int:
        """How many values count."""
        return int(self.counted.sum())

    @property
    def rms(self) -> float:
        """The root mean square of the misses."""
        return float(np.sqrt(np.nanmean(self.misses**2))) if self.samples else np.nan

    @property
    def bias(self) -> float:
        """The mean of model minus measured."""
        return float(np.nanmean(self.misses)) if self.samples else np.nan


def held_score(observation: Observation, band: Interval, front: np.ndarray, has_far: bool) -> Score:
    """Score a held-out observation. `band` and `front` are the model's, at its times."""
    counted = ~np.isnan(observation.values)
    if isinstance(observation, Sensor) and not has_far:
        # Beyond the front, every model of one phase gives the melting point. Counting those values
        # would flatter the score.
        counted &= (np.ravel(observation.depth) <= front[:, None]).reshape(counted.shape)
    return Score(observation, band.value, False, counted, band.upper - band.value)


def missed_forecast(
    name: str, score: Score, noise: float | None, statement: Statement
) -> str | None:
    """A message if more than a stray few held-out values lie far outside their band, or None.

    The allowed half-width of each value is

        width = √(band² + (1.96 σ)²) + offset

    where band is the model's half-width, and offset is the instrument's `usual_offset`. σ (`sd`) is
    the largest of the given noise, the fit's `noise`, and for a series that was never fitted
    `MODEL_ERROR` times its range. The forecast is missed if, in any channel, a tenth of the values
    miss by more than `FAR_OUTSIDE` widths. They must be at least two, unless the channel has only
    one.
    """
    if not score.samples or score.band is None:
        return None
    observation, clock = score.observation, statement.clock
    values = np.where(score.counted, observation.values, np.nan)
    spread = MODEL_ERROR * (np.nanmax(values) - np.nanmin(values))
    own = 0.0 if observation.noise is None else observation.noise
    sd = np.maximum(own, max(noise or 0.0, spread * (name not in statement.fitted)))
    width = np.hypot(score.band, 1.96 * sd) + observation.usual_offset * statement.physical
    distances = np.abs(score.misses) / (width + 1e-300)
    rows = distances.reshape(len(values), -1)
    far, seen = rows > FAR_OUTSIDE, ~np.isnan(rows)
    enough = far.sum(axis=0) >= np.maximum(0.1 * seen.sum(axis=0), np.minimum(2, seen.sum(axis=0)))
    if not (enough & far.any(axis=0)).any():
        return None
    worst = np.unravel_index(np.nanargmax(distances), distances.shape)
    unit = observation.quantity[1] * statement.physical
    cause = (
        f"The held-out values of {quote(name)} lie far outside the model's band, by up to "
        f"{number(distances[worst], 2)} half-widths: at "
        f"{moment(observation.times[worst[0]], clock)} "
        f"it gives {amount(score.model[worst], unit)}, and {amount(values[worst], unit)} was "
        "measured."
    )
    return f"{cause} {_likely_cause(name, score, worst, statement)}"


def _likely_cause(name: str, score: Score, worst: Any, statement: Statement) -> str:
    """Words for the likely cause of a missed forecast, and its cure.

    `worst` indexes the worst miss.
    """
    if name not in statement.fitted:
        return "Either that sensor is at fault, or the model is. Check its depth and its unit."
    material, after = statement.material, statement.forecast_after
    wall = statement.signals.get("wall.temperature") or statement.signals.get("wall.ambient")
    too_thick = isinstance(score.observation, Front) and score.misses[worst] > 0
    lacks_melt = not (statement.whole_body or statement.floating or statement.case.ablation)
    if too_thick and wall is not None and material is not None and lacks_melt:
        until = score.observation.times[worst[0]]
        later = np.interp(np.linspace(after or 0, until, 200), wall.points, wall.values)
        against = (1 if material.freezing else -1) * (later - material.melting_temperature)
        if np.mean(against > -0.1) > 0.1:
            process = "surface melt" if material.freezing else "freezing at the surface"
            cure = (
                "To melt the top, give the air's temperature to `Weather`, or give `ablation=True`."
                if material.freezing
                else "To follow it, give `scheme=jstefan.Enthalpy()`."
            )
            return (
                f"The likely cause is {process}, which this model lacks: the wall is at the "
                f"melting point for part of the forecast. {cure} Or end the forecast (`until`) "
                "before that."
            )
    return (
        "Something changed that the model takes as constant, or leaves out. Let more of it vary, "
        "such as the heat from beyond the front, or shorten the forecast."
    )


def _channels(name: str, score: Score) -> list[tuple[str, np.ndarray, np.ndarray]]:
    """For each depth of a sensor with 20 values or more: its label, its values and the misses."""
    sensor: Any = score.observation
    values, misses = (
        np.reshape(each, (len(sensor.times), -1)).T for each in (sensor.values, score.misses)
    )
    names = [f"{name} at {depth:g} m" for depth in np.ravel(sensor.depth)]
    names = names if len(names) > 1 else [name]
    return [
        (label, own[seen], miss[seen])
        for label, own, miss in zip(names, values, misses, strict=True)
        if (seen := ~np.isnan(miss)).sum() >= 20
    ]


def offset_notes(scores: dict[str, Score]) -> list[str]:
    """A note on sensors that differ from the model by a small, nearly constant amount.

    Such a bias is over 0.05 K and 1.5 standard deviations of the misses, and within
    `Sensor.usual_offset`.
    """
    found = [
        f"{quote(label)} reads {abs(bias):.2f} K too {'low' if bias > 0 else 'high'}"
        for name, score in scores.items()
        if isinstance(score.observation, Sensor)
        for label, _, misses in _channels(name, score)
        if max(0.05, 1.5 * np.std(misses)) < abs(bias := np.mean(misses)) <= Sensor.usual_offset
    ]
    if not found:
        return []
    more = f"; and {len(found) - 4} more" * (len(found) > 4)
    return [
        f"Compared with the model, {'; '.join(found[:4])}{more}. Thermistors have such offsets, so "
        "they do not count against the fit."
    ]


def unexplained_depths(name: str, score: Score) -> str | None:
    """A message if the model fits some depth of a string poorly, or else None.

    The fit's own check pools all depths, so the good ones may hide a poor one. With r the misses
    less their mean, of which at most `usual_offset` is removed, a depth is poor if both

        mean(r²) > 2 mean((rᵢ₊₁ − rᵢ)²)                         the misses vary slowly
        mean(r²) > UNEXPLAINED · var(values) + usual_offset²    and are large
    """
    poor = []
    for label, values, misses in _channels(name, score):
        left = misses - np.clip(np.mean(misses), -Sensor.usual_offset, Sensor.usual_offset)
        square = np.mean(left**2)
        slow = square > 2 * np.mean(np.diff(left) ** 2)
        if slow and square > UNEXPLAINED * np.var(values) + Sensor.usual_offset**2:
            poor.append(label)
    if not poor:
        return None
    return (
        f"The model does not explain {listing(poor, 4)}: the residuals there are about as large as "
        "the temperature's own variation. The ground may be layered, or heat may move with water "
        "or air, which the model leaves out. Try layers, or fit a shallower part."
    )
