"""The function `fit`: it checks the input, runs the compiled fit, and builds the `Fit`."""

import dataclasses
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from .._algebra.linalg import full_precision, one_by_one_on_cpu
from .._compile.compiled import Compiled
from .._compile.tracing import is_traced, snapshot
from .._messages import InputError
from .._problem.arrays import require_instance, working_dtype
from .._problem.pending import is_pending
from .._problem.status import AccuracyWarning, Finding
from . import findings, uncertainty
from .derivative import converged
from .gauss_newton import GaussNewton, KinkedNewton
from .loop import Method, View
from .model import as_model
from .objective import ModelObjective
from .observations import Ablated, Front, Observation, Sensor, WallFlux
from .restarts import search
from .result import Comparison, Fit
from .unknowns import Unknown


def fit(
    model: Callable[..., Any],
    unknowns: Mapping[str, Unknown],
    observations: Mapping[str, Observation | Mapping[str, Observation]],
    *,
    method: Method | None = None,
) -> Fit:
    r"""Fit the unknowns of a model to measurements, and give each a 95 % band.

    The model is any function built on `solve`, so anything may be unknown: a property, a
    coefficient, an initial thickness or a function of time. For dated series and default priors, a
    `Case` builds the model for you. `fit` finds the maximum of the posterior, which minimises

    $$\sum_i \frac{(y_i - f_i(θ))^2}{n_i σ_i^2} + \sum_j \frac{θ_j^2}{τ_j^2}$$

    where $y_i$ are the measured values, $f_i$ the model's predictions and $σ_i$ the noise.
    Correlated samples count for less: $n_i$ is the sum of a sample's correlations with all the
    samples of its observation. The $θ_j$ are the unknowns' departures from their guesses, and $τ_j$
    their prior standard deviations. The noise, its correlation and the smoothness of each unknown
    function are hyperparameters, which are chosen by marginal likelihood. The bands come from the
    Laplace approximation. Outliers are not removed. The minimum is the one nearest to the guesses,
    but a fit of floating ice, which often has several, also starts from either side of them.

    `fit` works under `jit`, `vmap` and `grad`. There it cannot raise or warn about values, so check
    the result's `ok`. Its derivative comes from the implicit function theorem.

    Args:
        model: A function that JAX can trace. It takes each unknown as a keyword, and returns what
            `solve` returns, or a dict of such solutions for several experiments. Its times must
            span the observations. For a forecast, solve past the last observation.
        unknowns: A dict with an `Unknown`, an `UnknownSeries` or an `UnknownField` for each of the
            model's keywords that is to be found.
        observations: A dict of named observations, such as `Front`, `Sensor` and `WallFlux`. With
            several experiments, name each observation after its experiment, or give it
            `experiment`, or nest a dict of observations under the experiment's key.
        method: A `GaussNewton` or a `GradientFit`. The default, None, means `GaussNewton()`.

    Returns:
        A `Fit`. `result[name]` has the `value`, `lower` and `upper` of that unknown, and
        `result.solution` is what the model returns at the fitted values.

    Raises:
        InputError: If concrete input is invalid: for example, the model fails at the guesses, or no
            observation depends on an unknown. A result that is only doubtful is returned with `ok`
            false, and gives an `AccuracyWarning`.

    Examples:
        Find the temperature of a wall from the ice that it grew. The data are synthetic: Neumann's
        exact solution for −10 °C, with 2 mm of noise.

        >>> import numpy as np
        >>> import jstefan
        >>> ice = jstefan.Material.named("ice")
        >>> exact = jstefan.examples.neumann(10 * ice.specific_heat / ice.latent_heat)
        >>> times = np.linspace(0, 30 * 86400, 31)
        >>> noise = np.random.default_rng(0).normal(0, 0.002, 31)
        >>> front = np.abs(exact.front(ice.diffusivity * times) + noise)
        >>> def model(wall):
        ...     return jstefan.solve(jstefan.Temperature(wall), times, material="ice")
        >>> unknowns = {"wall": jstefan.Unknown(-5.0, sd=5.0)}
        >>> result = jstefan.fit(model, unknowns, {"ice": jstefan.Front(times, front)})
        >>> print(f"{result['wall'].value:.1f}")
        -10.0
    """
    result = fitted(model, unknowns, observations, method)
    if not is_traced(result.findings):
        report(result)
    return result


def report(result: Fit) -> None:
    """Raise if the input was refused, and otherwise give each message as a warning."""
    if Finding.BAD_INPUT & int(result.findings):
        raise InputError(result.messages[0])
    for message in result.messages:
        warnings.warn(message, AccuracyWarning, stacklevel=3)


def fitted(
    model: Callable[..., Any], unknowns: Any, observations: Any, method: Method | None
) -> Fit:
    """Do what `fit` does, but leave it to the caller to raise or warn about the findings."""
    method = GaussNewton() if method is None else method
    require_instance(method, Method, "method", "jstefan.GaussNewton() or GradientFit()")
    if method.jumps or not method.fits_any_model:
        raise InputError(
            "Tikhonov and `jumps=True` are for `invert` alone. Give GaussNewton() or "
            "GradientFit(); to fit a jump, make its time and size unknowns of the model."
        )
    _require_names(unknowns, Unknown, "unknowns", "jstefan.Unknown(guess)")
    unknowns = {name: each.settled(method.resolution) for name, each in unknowns.items()}
    arguments = {
        name: jax.eval_shape(each.argument, jax.ShapeDtypeStruct((each.size,), working_dtype()))
        for name, each in unknowns.items()
    }
    model = as_model(model, arguments)
    observations = _linked(observations, model, arguments)
    kinked = _has_kinks(model)
    if type(method) is GaussNewton and kinked:
        method = KinkedNewton(**vars(method))
    objective = snapshot(ModelObjective(model, unknowns, observations, kinked))
    fields = _fit(objective, method)
    result = Fit(**fields, _objective=objective, _order=(tuple(unknowns), tuple(observations)))
    if is_traced(fields):
        return result
    losses = jax.device_put(jax.device_get(result.losses)[: max(int(result.iterations), 1)])
    return dataclasses.replace(result, losses=losses)


def _has_kinks(model: Any) -> bool:
    """Whether the model uses a scheme whose results have kinks as functions of its inputs.

    A case's model lists its schemes. For any other, they are read from the solutions it returns.
    """
    schemes = getattr(model, "schemes", [])
    if hasattr(model, "result"):
        result = model.result.unflatten([0] * model.result.num_leaves)
        schemes = [getattr(each, "scheme", None) for each in findings.solutions(result)]
    return any(getattr(scheme, "kinked", False) for scheme in schemes)


def _require_names(items: Any, kind: type, name: str, example: str) -> None:
    if not isinstance(items, Mapping) or not items or not all(isinstance(n, str) for n in items):
        raise InputError(
            f"{name} must be a dict with at least one entry, such as {{'a': {example}}}."
        )
    for key, item in items.items():
        require_instance(item, kind, f"{name}[{key!r}]", example)


def _linked(observations: Any, model: Any, arguments: dict[str, Any]) -> dict[str, Observation]:
    """Flatten the observations into one dict, and set the `experiment` of each."""
    example = "jstefan.Front(times, values)"
    flat: dict[str, Any] = {}
    _require_names(observations, object, "observations", example)
    for name, each in observations.items():
        if isinstance(each, Mapping):
            _require_names(each, Observation, f"observations[{name!r}]", example)
            flat |= {
                f"{name}/{n}": dataclasses.replace(o, experiment=name) for n, o in each.items()
            }
        else:
            flat[name] = each
    _require_names(flat, Observation, "observations", example)
    if waiting := [name for name, each in flat.items() if is_pending(each)]:
        raise InputError(
            f"The observation {waiting[0]!r} has dates or unknowns, or lacks its values. Give "
            "times and values as numbers, or fit it in a jstefan.Case."
        )
    if not hasattr(model, "result"):
        return flat
    result = model.result.unflatten([0] * model.result.num_leaves)
    keys = list(result) if isinstance(result, dict) and findings.solutions(result) else [None]
    for name, each in flat.items():
        if isinstance(each, Front | Sensor | WallFlux | Ablated) and not findings.solutions(result):
            raise InputError(
                f"The model returns no solution for the observation {name!r} to read. Return what "
                "`solve` returns, whole, or a dict of such results."
            )
        if each.experiment is None and (name in keys or len(keys) == 1):
            each = flat[name] = dataclasses.replace(
                each, experiment=name if name in keys else keys[0]
            )
        if each.experiment not in keys:
            returned = "one solution" if keys == [None] else f"the experiments {keys}"
            raise InputError(
                f"The observation {name!r} is of the experiment {each.experiment!r}, but the model "
                f"returns {returned}. Give each observation the `experiment` that it measures."
            )
    return flat


@Compiled
@full_precision
def _fit(objective: ModelObjective, method: Method) -> dict[str, Any]:
    """Run the loop, attach the implicit derivative, and compute the fields of a `Fit`."""
    iterate = one_by_one_on_cpu(lambda objective: search(objective, method))
    last, rivals = iterate(lax.stop_gradient(objective))
    view = converged(method, objective, last.view)
    point, judged, reach = view.system.point, view, None
    if method.band:
        if not method.forms_jacobian:
            judged = objective.look(GaussNewton(), point, view)._replace(usable=view.usable)
        quantile = uncertainty.quantile(objective, judged)
        reach = quantile * uncertainty.spread(objective, judged)

    estimates, widened = {}, {}
    for name, place in objective.places.items():
        unknown, width = objective.unknowns[name], jnp.asarray(jnp.inf)
        if reach is not None:
            changes = jax.vmap(unknown.departure, 1)(reach[place])
            width = jnp.sqrt(jnp.sum(changes**2, axis=0) + 1e-36)
        estimates[name] = unknown.estimate(unknown.departure(point[place]), width)
        if rivals is not None and reach is not None:
            estimates[name], widened[name] = rivals.cover(
                estimates[name], unknown, place, width, quantile
            )
    solution, settled = objective.run(point), last.distance <= method.tolerance_at(point)
    flags = findings.flags(*lax.stop_gradient((objective, judged, settled, solution)))
    return {
        "unknowns": estimates,
        "solution": solution,
        "comparisons": {name: _compare(objective, judged, name) for name in objective.observations},
        "ok": flags.findings == 0,
        "findings": flags.findings,
        "losses": last.history.padded(),
        "iterations": last.history.length,
        "_flags": flags,
        "_point": point,
        "_reach": reach,
        "_widened": widened,
    }


def _compare(objective: ModelObjective, view: View, name: str) -> Comparison:
    table, errors = objective.tables[name], view.details.errors[name]
    values, fitted = objective.observations[name].values, view.details.outcome.predictions[name]

    def rms(values: Array) -> Array:
        kept = jnp.where(table.present, values.reshape(table.present.shape), 0)
        return jnp.sqrt(jnp.sum(kept**2) / table.samples + 1e-36)

    return Comparison(
        fitted,
        rms(jnp.nan_to_num(values) - fitted),
        errors.sd * rms(table.scale),
        errors.share,
        jnp.where(errors.share > 0.2, errors.memory, 0),
        table.independent(errors),
    )
