"""From flags and files to a fit and its predictions."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from ..._compile.cache import brief_work
from ..._direct.enthalpy.scheme import Enthalpy
from ..._direct.spectral.scheme import Spectral
from ..._files.channels import Channels
from ..._files.source import Source
from ..._fitting.fit import fit
from ..._fitting.gauss_newton import GaussNewton
from ..._fitting.result import Fit
from ..._fitting.unknowns import Curve, Unknown, UnknownSeries
from ..._problem.catalogue import canonical_name
from ..._problem.material import Material
from ..._problem.status import MESSAGES, Status
from ..convection import convection_notes
from ..flags import Layer, Reading
from ..holding import held_notes
from ..materials import entry_of, layers_of, material_files, material_of, numbers_of
from ..model_flags import Numerics, Shaping, Walling
from ..numerics import scheme_name, scheme_of
from .evidence import Evidence, Measured
from .flags import Measuring, Seeking
from .gatherer import Gatherer
from .model import COARSE, Model, Outputs, padded, with_gaps
from .unknowns import MAKEUP, Wishes

FINE = Spectral(tolerance=1e-6)
FAR_SIDE_STEPS = 24
"""About a week each in a winter. The front shows only the integral of the far side's flux."""


@dataclass(frozen=True)
class Outcome:
    """A fit in NumPy arrays. Its own observations are padded; those of `study` are not."""

    study: "Study"
    result: Fit
    curves: dict[str, Curve]
    """The front and the wall's state at the clock's times."""
    predicted: dict[str, np.ndarray]
    """For what was left out."""
    fronts: dict[str, np.ndarray]
    """At the times of what was left out."""
    notes: list[str]

    @property
    def usable(self) -> bool:
        return bool(np.isfinite(self.curves["front"].value).all())

    def fitted(self, name: str) -> np.ndarray:
        count = np.size(self.study.evidence.fitted[name].times)
        return np.asarray(self.result.comparisons[name].fitted)[:count]


class Study:
    """Making one checks the flags and reads the files. Calling it fits."""

    def __init__(
        self,
        sources: Mapping[str, Source],
        reading: Reading,
        layer: Layer,
        walling: Walling,
        measuring: Measuring,
        seeking: Seeking,
        shaping: Shaping = Shaping(),  # noqa: B008
        numerics: Numerics = Numerics(),  # noqa: B008
    ) -> None:
        layered = (
            bool(material_files(layer) or layer.melting_range) and layers_of(layer) is not None
        )
        whole_body = scheme_name(numerics, layered) == "enthalpy"
        if whole_body and shaping.far_temperature is None:
            raise ValueError(
                "--scheme enthalpy needs the temperature at the start. Give --far-temperature, as "
                "a number, a profile, or the word sensors for their first readings."
            )
        wishes = Wishes.of(seeking, walling, layer, whole_body)
        layer = layer if layered and material_files(layer) else wishes.layer(layer)
        self.material: Material | None = material_of(layer)
        tuning: dict[str, Any] = {"resolution": seeking.resolution, "rounds": seeking.rounds}
        if seeking.resolution is None and not wishes.varies.get("flux"):
            tuning["resolution"] = FAR_SIDE_STEPS
        self.method = GaussNewton(**{k: value for k, value in tuning.items() if value is not None})
        physical = self.material is not None
        self.channels = Channels(sources, measuring.front, physical=physical, **vars(reading))
        scheme = scheme_of(numerics, layered, physical)
        gather = Gatherer(
            self.channels, walling, measuring, self.material, shaping, numerics, scheme
        )
        self.evidence: Evidence = gather(from_first_front="initial-front" not in wishes.texts)
        self.body = gather.body(layer, self.evidence)
        self.evidence.settings.update(self.body.settings(shaping))
        knowns, self.unknowns = wishes.numbers(self.evidence, self.body, entry_of(layer))
        given = {name.replace("_", "-"): value for name, (value, _) in numbers_of(layer).items()}
        self.knowns = {k: value for k, value in (given | knowns).items() if k not in self.unknowns}
        named = canonical_name(str(layer.material)) if self.unknowns.keys() & MAKEUP else None
        scheme = COARSE if scheme == Spectral() else scheme
        self.model = Model.of(self.evidence, self.knowns, self.body, scheme, named)
        if isinstance(scheme, Enthalpy):
            # Its grid and its steps are counted from numbers that a fit only traces.
            guesses = {name: each.guess for name, each in self.unknowns.items()}
            suited = jax.eval_shape(lambda: self.model(**guesses)).scheme
            self.model = dataclasses.replace(self.model, scheme=suited)

    def __call__(self) -> Outcome:
        evidence, notes = self.evidence, []
        observations = {name: with_gaps(each) for name, each in evidence.fitted.items()}
        far_side = self.unknowns.get("front-flux")
        if isinstance(far_side, UnknownSeries):
            if any(each.noise is None for each in observations.values()):
                observations = self._with_noise(observations, far_side)
                notes.append(
                    "Noise that was not given is that of a first fit with a constant front-flux, "
                    "since a varying one can absorb the errors of a smoothed record."
                )
        elif evidence.forecast_after is not None:
            notes.append(
                "The forecast's band takes the far side's heat to stay as it was. To allow for a "
                "change, give --varying front-flux."
            )
        result = self._fit(self.unknowns, observations)
        times: Any = evidence.clock.times
        others = [with_gaps(each) for each in evidence.left_out.values()]
        bands = jax.device_get(result.predict(Outputs(padded(times), others)))
        curves = {
            name: Curve(times, *(side[0][name][: times.size] for side in bands))
            for name in bands.value[0]
        }
        predicted, fronts = {}, {}
        for (name, each), pair in zip(evidence.left_out.items(), bands.value[1], strict=True):
            predicted[name], fronts[name] = (part[: np.size(each.times)] for part in pair)
        front, wall = curves["front"].value, curves["wall_temperature"].value
        notes += held_notes(result.solution)
        notes += convection_notes(self.material, evidence.clock, front, wall)
        return Outcome(self, result, curves, predicted, fronts, notes)

    def _is_brief(self, unknowns: dict[str, Unknown]) -> bool:
        """Whether a few numbers are fitted through a few hundred cheap steps."""
        numbers = not any(isinstance(each, UnknownSeries) for each in unknowns.values())
        cheap = self.model.scheme == COARSE and self.body.is_plain
        return numbers and cheap and self.evidence.clock.times.size < 2000

    def _with_noise(
        self, observations: dict[str, Measured], far_side: UnknownSeries
    ) -> dict[str, Measured]:
        constant = Unknown(far_side.guess, sd=far_side.sd)
        first = self._fit(self.unknowns | {"front-flux": constant}, observations).comparisons
        return {
            name: dataclasses.replace(each, noise=first[name].noise) if each.noise is None else each
            for name, each in observations.items()
        }

    def _fit(self, unknowns: dict[str, Unknown], observations: dict[str, Measured]) -> Fit:
        """With the coarsest scheme that is accurate enough, which later fits then start from."""
        while True:
            scheme, failure = self.model.scheme, None
            try:
                with brief_work(self._is_brief(unknowns)):
                    result = fit(self.model, unknowns, observations, method=self.method)
                result = jax.device_get(result)
                status, used = Status(int(result.solution.status)), result.solution.scheme
            except ValueError as error:
                causes = (code for code, text in MESSAGES.items() if text in str(error))
                failure, status, used = error, next(causes, Status.OK), scheme
            finer = None if status.is_bad_input else used.refined(status)
            if scheme == COARSE and not status.is_bad_input:
                too_coarse = status != Status.OK or (not failure and _error_shows(result))
                finer = FINE if too_coarse else None
            if finer is None:
                if failure:
                    raise failure
                return result
            self.model = dataclasses.replace(self.model, scheme=finer)


def _error_shows(result: Fit) -> bool:
    """Whether the solver's error is a third of some observation's noise, both as shares."""
    return any(
        3 * result.solution.error * np.nanstd(np.asarray(each.values))
        > result.comparisons[name].noise
        for name, each in result.observations.items()
    )
