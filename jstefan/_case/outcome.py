"""The result of fitting a case: `CaseFit`, and the curves, scores and notes of each of its runs."""

import dataclasses
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._direct.solution import Solution, year_edges
from .._fitting.loop import Method
from .._fitting.observations import Front, Observation, Sensor
from .._fitting.result import Comparison, Fit
from .._fitting.unknowns import Curve, Interval, UnknownSeries
from .._messages import InputError
from .._problem.pytree import pytree
from .._problem.results import Hooks
from .._problem.status import Finding
from .bands import reported_bands
from .context import Context
from .fields import quantity_at
from .model import CaseModel, trimmed
from .remarks import solution_notes
from .scores import Score, held_score, missed_forecast, offset_notes, unexplained_depths
from .starting import WET_SHARE
from .statement import Statement
from .wording import band_text, moment


class Forecast(NamedTuple):
    """The predicted and the measured thickness, in m, at the last held-out measurement.

    If no thickness is held out, the forecast is for the last time, and `measured` is None.
    """

    time: Any
    front: Interval
    measured: float | None


@dataclasses.dataclass(frozen=True)
class RunFit:
    """One run of a fitted case. Times are in seconds on `statement.clock`.

    Attributes:
        unknowns: The estimates by their paths, whether they are shared or the run's own.
        curves: `front`, `wall_flux` and `wall_temperature` with their bands, and `temperature` at
            the case's `depths`.
        scores, held_out: How closely the model matches the fitted and the held-out observations.
        noise: For each fitted observation, the noise that was estimated from all runs of its group.
        deepest: With `Enthalpy`, each year's deepest thaw or frost. Its `times` start the years.
    """

    statement: Statement
    solution: Solution
    unknowns: dict[str, Any]
    curves: dict[str, Curve]
    scores: dict[str, Score]
    held_out: dict[str, Score]
    noise: dict[str, Comparison]
    deepest: Curve | None

    @property
    def forecast(self) -> Forecast | None:
        """The forecast thickness beside the measured one. It is None without `forecast_after`."""
        if self.statement.forecast_after is None:
            return None
        front, clock = self.curves["front"], self.statement.clock
        time, measured = clock.times[-1], None
        for each in (score.observation for score in self.held_out.values()):
            if isinstance(each, Front):
                time = each.times[-1]
                measured = float(np.mean(each.values[each.times == time]))
        band = (np.interp(time, front.times, getattr(front, f)) for f in Interval._fields)
        return Forecast(clock.labels(time), Interval(*band), measured)

    def mean(self, path: str) -> Interval:
        """The time mean of an unknown function over the fitted period, with a band.

        The band's ends are the means of the pointwise band's ends. Errors at different times partly
        cancel, so this band errs on the wide side.
        """
        curve = self.unknowns[path]
        times = np.linspace(curve.times[0], self.statement.forecast_after or curve.times[-1], 1001)
        parts = (np.interp(times, curve.times, getattr(curve, f)) for f in Interval._fields)
        return Interval(*(float(part.mean()) for part in parts))


class Findings(NamedTuple):
    """The `details` of a fit's context: its runs, their places in the model, and its settings."""

    runs: dict[str, RunFit]
    places: list[tuple[int, int]]
    method: Method
    units: dict[str, str]


@pytree
class CaseFit(Fit):
    r"""The result of `Case.fit`: the unknowns, the fitted curves, and how well they predict.

    It is a `Fit` whose unknowns are named by their paths, as in `result["wall.conductivity"]`. With
    several runs, an unknown that is not shared is named like "2030-31/initial.front". Bands are
    pointwise 95 % credible intervals. They allow for the uncertainty of the unknowns, but not for
    the noise of a new measurement or of the wall's record.

    A score compares the $n$ measured values $y$ of an observation with the model's values $m$:

    $$\mathrm{bias} = \frac{1}{n} \sum_i (m_i - y_i), \quad \mathrm{rms}^2 = \frac{1}{n} \sum_i (m_i
    - y_i)^2$$

    Values are in m, °C and W/m², or dimensionless with no material. If there are several runs, take
    `curves`, `scores`, `held_out`, `forecast` and `deepest` from one of the `runs`.

    Attributes:
        unknowns: For each path, the `value`, `lower` and `upper` of the unknown, in its field's
            unit. A function of time also has `times`, in s, and `at(times)`.
        names: The paths of the unknowns.
        curves: The fitted "front", "wall_flux" and "wall_temperature". Each has `times`, in s, and
            `value`, `lower` and `upper` of shape (time,). If the case has `depths`, there is also
            "temperature", of shape (time, depth).
        scores: For each fitted observation, its `rms`, its `bias`, the number of `samples`, and the
            `model`'s values.
        held_out: The same for the `checks`, and for the values after `forecast_after`. With no far
            phase, a held-out sensor counts only while it is inside the layer.
        forecast: With `forecast_after`, the `time` of the last held-out thickness, the predicted
            `front` then with its band, and what was `measured`. If no thickness is held out, it is
            for the last time, and `measured` is None. Without `forecast_after` it is None.
        deepest: With `Enthalpy`, each year's deepest thaw or frost, in m, which over permafrost is
            the active-layer thickness. It has `value`, `lower` and `upper` of shape (year,), and
            its `times` are the starts of the years. With other schemes it is None.
        runs: For the label of each season or site, its own `unknowns`, `solution`, `curves`,
            `scores`, `held_out`, `forecast` and `deepest`. A single run has the label "".
        solution: The `Solution` at the fitted values and the case's times. With several runs, it is
            a dict of them by label.
        observations: The fitted observations by name, on the case's clock. With several runs, each
            has the values of the runs end to end.
        comparisons: For each of those, the `fitted` values, the `rms` residual, the `noise` with
            its `correlated_share` and `correlation_time`, and the number of `independent` samples
            that it is worth.
        ok: Whether the fit passed its checks. Held-out values that lie far outside their band make
            it false.
        messages: Why the fit is not `ok`, and what to do about it.
        findings: The same reasons, as the bits of a `Finding`.
        notes: Remarks that leave `ok` true, such as what was left out of the data.
        losses: The mean square of the whitened residuals at each iteration.
        iterations: The number of iterations taken.

    Examples:
        Three weeks of synthetic ice are fitted, and the next ten days forecast, in m. The data are
        Neumann's exact solution for a wall at −10 °C, with 2 mm of noise.

        >>> import numpy as np
        >>> import pandas as pd
        >>> import jstefan
        >>> noise = np.random.default_rng(0).normal(0, 0.002, 31)
        >>> days = pd.date_range("2030-12-01", periods=31)
        >>> ice = pd.Series(0.1089 * np.sqrt(np.arange(5, 36)) + noise, days)
        >>> case = jstefan.Case(
        ...     jstefan.Temperature(jstefan.Unknown(-5.0)),
        ...     material="ice",
        ...     observations={"ice": jstefan.Front(ice)},
        ...     forecast_after="2030-12-21",
        ... )
        >>> result = case.fit()
        >>> print(f"{result.forecast.front.value:.2f}, measured {result.forecast.measured:.2f}")
        0.64, measured 0.64
        >>> print(result.scores["ice"].samples, result.held_out["ice"].samples, result.ok)
        21 10 True
    """

    def __getitem__(self, name: str) -> Any:
        plain = {re.sub(r"\[(\d+)\]", r".\1", each): each for each in self.names}
        return Fit.__getitem__(self, plain.get(name, name))

    @property
    def runs(self) -> dict[str, RunFit]:
        """The result of each season or site, by its label."""
        return self._context.details.runs

    @property
    def _only(self) -> RunFit:
        if len(self.runs) > 1:
            raise InputError(
                f"This fit has several runs. Choose one, as in `runs[{next(iter(self.runs))!r}]`."
            )
        return next(iter(self.runs.values()))

    @property
    def curves(self) -> dict[str, Curve]:
        """The fitted front, wall flux and temperatures over time, with their bands."""
        return self._only.curves

    @property
    def scores(self) -> dict[str, Score]:
        """For each fitted observation, how closely the model matches it."""
        return self._only.scores

    @property
    def held_out(self) -> dict[str, Score]:
        """For each held-out observation, how closely the model predicts it."""
        return self._only.held_out

    @property
    def forecast(self) -> Forecast | None:
        """The forecast thickness beside the measured one. It is None without `forecast_after`."""
        return self._only.forecast

    @property
    def deepest(self) -> Curve | None:
        """With `Enthalpy`, each year's deepest thaw or frost and its band, in m. Else None."""
        return self._only.deepest

    @property
    def observations(self) -> dict[str, Observation]:
        """The fitted observations, by name, on the case's clock."""
        if len(self.runs) > 1:
            return Fit.observations.fget(self)  # type: ignore[attr-defined]
        return {name: score.observation for name, score in self.scores.items()}

    @property
    def messages(self) -> list[str]:
        """Why the fit is not `ok` and what to do about it, with the case's dates."""
        return list(self._context.messages)

    def summary(self) -> dict[str, Any]:
        """Collect the numbers of the fit in a dict, as the command writes them to `fit.json`.

        Returns:
            A dict. "unknowns" has each unknown's estimate, band, unit, prior and path, under the
            command's short name for it if there is one, such as "snow_conductivity". "observations"
            and "left_out" list the scores of the fitted and the held-out data. "forecast",
            "deepest" and "final" are the predictions, and "inputs", "settings", "material",
            "period" and "units" say what was fitted. "ok", "notes" and "diagnostics" say how far to
            trust it. With several runs, the predictions are those of the last, and "runs" has them
            all.

        Examples:
            The data are synthetic: Neumann's exact solution for −10 °C, with 2 mm of noise.

            >>> import numpy as np
            >>> import pandas as pd
            >>> import jstefan
            >>> noise = np.random.default_rng(0).normal(0, 0.002, 31)
            >>> days = pd.date_range("2030-12-01", periods=31)
            >>> ice = pd.Series(0.1089 * np.sqrt(np.arange(5, 36)) + noise, days)
            >>> case = jstefan.Case(
            ...     jstefan.Temperature(jstefan.Unknown(-5.0)),
            ...     material="ice",
            ...     observations={"ice": jstefan.Front(ice)},
            ...     forecast_after="2030-12-21",
            ... )
            >>> wall = case.fit().summary()["unknowns"]["wall.temperature"]
            >>> print(f"{wall['value']:.0f} {wall['unit']}")
            -10 °C
        """
        return Hooks.find("fit_summary")(self)

    def predict(self, function: Callable[[Any], Any]) -> Interval:
        """Evaluate `function` of the fitted `solution`, with its linearised 95 % band.

        The band allows for the uncertainty of the unknowns. With several runs, `function` is given
        a dict of solutions by label.
        """
        model, places = self._objective.model, self._context.details.places
        statements = {label: run.statement for label, run in self.runs.items()}
        return Fit.predict(
            self, lambda groups: function(_solutions(groups, model, statements, places))
        )

    def __repr__(self) -> str:
        details = self._context.details
        lines = [f"Fit in {self.iterations} iterations ({'ok' if self.ok else 'not ok'})"]
        rows = []
        for name in self.names:
            found, unit = self[name], details.units[name]
            if isinstance(found, Curve):
                label, _, path = name.rpartition("/")
                mean = self.runs.get(label, next(iter(self.runs.values()))).mean(path)
                text = f"mean {band_text(mean, unit)}, from {found.value.min():.3g}"
                text += f" to {found.value.max():.3g}"
            else:
                text = band_text(found, unit)
            rows.append((name, text))
        physical = all(run.statement.physical for run in self.runs.values())

        def rms_text(rms: Any, observation: Observation) -> str:
            return f"{rms:.3g} {observation.quantity[1].replace('°C', 'K') * physical}".strip()

        for name, each in self.comparisons.items():
            worth = f"worth {each.independent:.0f} independent samples"
            rms = rms_text(each.rms, self.observations[name])
            rows.append((name, f"RMS residual {rms}, {worth}"))
        for run in self.runs.values():
            rows += [
                (name, f"held out: RMS miss {rms_text(each.rms, each.observation)}")
                for name, each in run.held_out.items()
            ]
            if forecast := run.forecast:
                time = moment(run.statement.clock.seconds(forecast.time), run.statement.clock)
                rows.append(
                    (
                        "forecast",
                        f"{band_text(forecast.front, 'm' * run.statement.physical)} at {time}",
                    )
                )
        width = max(len(name) for name, _ in rows)
        return self._with_remarks(lines + [f"  {name:{width}}  {text}" for name, text in rows])


def _solutions(groups: Any, model: Any, statements: Mapping[str, Statement], places: Any) -> Any:
    """Each run's solution, unpadded and with its dates. Several are returned as a dict by label."""
    found = {}
    for (label, statement), place in zip(statements.items(), places, strict=True):
        solution = trimmed(model.member(groups, *place), statement.clock.times.size)
        context = Context(statement.clock, tuple(statement.notes), None, statement)
        found[label] = dataclasses.replace(solution, _context=context)
    return found if len(found) > 1 else next(iter(found.values()))


def case_fit(
    result: Fit,
    statements: Mapping[str, Statement],
    names: list[dict[str, str]],
    places: list[tuple[int, int]],
    method: Method,
    notes: list[str],
) -> CaseFit:
    """Make the `CaseFit` of a `Fit` in NumPy arrays: add its predictions, and check them."""
    model: Any = result._objective.model
    bands = reported_bands(result)
    solution = _solutions(result.solution, model, statements, places)
    runs, messages, findings = {}, result.messages, Finding(int(result.findings))
    for (label, statement), own, place in zip(statements.items(), names, places, strict=True):
        run = runs[label] = _run_fit(
            statement,
            solution[label] if len(statements) > 1 else solution,
            {path: result[own[path]] for path in statement.unknowns},
            Interval(*(model.member(side, *place) for side in bands)),
            result,
            place,
        )
        prefix = f"{label}: " * (len(statements) > 1)
        for finding, message in _checks(run, Finding.POOR_FIT in Finding(int(result.findings))):
            findings |= finding
            messages.append(prefix + message)
    notes = notes + _merged({label: _notes(run) for label, run in runs.items()})
    first = next(iter(runs.values()))
    units = {
        name: quantity_at(name.rpartition("/")[2]).unit * first.statement.physical
        for name in result.names
    }
    context = Context(
        first.statement.clock, tuple(notes), tuple(messages), Findings(runs, places, method, units)
    )
    fields = {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}  # type: ignore[arg-type]
    fields |= {"solution": solution, "_context": context}
    fields |= {"findings": np.int32(findings), "ok": np.bool_(not findings)}
    if len(runs) == 1:
        fields["comparisons"] = first.noise
    return CaseFit(**fields)


def _run_fit(
    statement: Statement,
    solution: Solution,
    unknowns: dict[str, Any],
    bands: Interval,
    result: Fit,
    place: tuple[int, int],
) -> RunFit:
    model: CaseModel = result._objective.model  # type: ignore[assignment]
    times: Any = statement.clock.times
    group, index = place

    def placed(name: str, each: Any) -> Observation:
        slots = statement.slots.get(name, {})
        found = {field: unknowns[slot.name].value for field, slot in slots.items()}
        return dataclasses.replace(each, **found) if found else each

    scores, noise, held = {}, {}, {}
    beyond = solution.far is not None or statement.floating
    for name, each in statement.fitted.items():
        comparison = result.comparisons[model.key(group, name)]
        fitted: Any = np.split(comparison.fitted, len(model.members[group]))[index][
            : len(each.times)
        ]
        scores[name] = Score(placed(name, each), fitted, True, ~np.isnan(each.values))
        noise[name] = comparison._replace(fitted=fitted)
    for name, each in statement.held.items():
        band = Interval(*(side["held"][name][0][: len(each.times)] for side in bands))
        front = bands.value["held"][name][1][: len(each.times)]
        held[name] = held_score(placed(name, each), band, front, beyond)
    curves = {
        name: Curve(times, *(side["curves"][name][: times.size] for side in bands))
        for name in bands.value["curves"]
    }
    if statement.floating:
        curves["front"] = dataclasses.replace(curves["front"], lower=curves["front"].lower.clip(0))
    deepest = None
    if statement.whole_body:
        starts: Any = year_edges(times, statement.physical)[:-1]
        deepest = Curve(starts, *(np.maximum(side["deepest"], 0) for side in bands))
    return RunFit(statement, solution, unknowns, curves, scores, held, noise, deepest)


def _checks(run: RunFit, already_poor: bool) -> list[tuple[Finding, str]]:
    """The findings that need a run's scores: a missed forecast, and poorly fitted sensors."""
    found: list[tuple[Finding, str | None]] = []
    for name, score in run.held_out.items():
        alike = [
            float(run.noise[other].noise)
            for other, each in run.scores.items()
            if other == name
            or (name not in run.scores and type(each.observation) is type(score.observation))
        ]
        message = missed_forecast(name, score, max(alike, default=None), run.statement)
        found.append((Finding.MISSED_FORECAST, message))
    if run.statement.whole_body and run.statement.physical and not already_poor:
        for name, score in run.scores.items():
            if isinstance(score.observation, Sensor):
                found.append((Finding.POOR_FIT, unexplained_depths(name, score)))
    return [(finding, message) for finding, message in found if message]


def _notes(run: RunFit) -> list[str]:
    statement = run.statement
    notes = [*statement.notes, *solution_notes(run.solution, statement.clock)]
    if statement.physical:
        notes += offset_notes(run.scores)
    if (zone := statement.wet_zone) is not None:
        thickness = (each * (zone.bottom - zone.top) for each in run.unknowns[WET_SHARE])
        side = "top" if zone.wet_from_top else "bottom"
        notes.append(
            f"At the start, the {side} {band_text(thickness, 'm')} of that zone is liquid."
        )
    varies = isinstance(statement.unknowns.get("front_flux"), UnknownSeries)
    if varies and any(each.noise is None for each in statement.fitted.values()):
        notes.append(
            "Noise that was not given was estimated along with the varying `front_flux`, which can "
            "absorb the errors of a smoothed record. Give `noise` if you know it."
        )
    if statement.forecast_after is not None and not (
        varies or statement.whole_body or statement.has_water
    ):
        notes.append(
            "The forecast's band assumes that the front flux stays as it was. To allow for a "
            "change, give `front_flux=UnknownSeries()`."
        )
    return notes


def _merged(notes: dict[str, list[str]]) -> list[str]:
    """List each note once, prefixed by the runs that it concerns unless it concerns them all."""
    labels: dict[str, list[str]] = {}
    for label, own in notes.items():
        for note in own:
            labels.setdefault(note, []).append(label)
    return [
        note if len(own) == len(notes) else f"{', '.join(own)}: {note}"
        for note, own in labels.items()
    ]
