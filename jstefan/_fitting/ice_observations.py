"""Observations of floating ice other than its thickness: snow depth, ice-on and ice-off."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jaxtyping import Array

from .._messages import InputError
from .._problem.arrays import Values, as_floats
from .._problem.pending import is_dated, is_labelled
from .._problem.pytree import pytree
from .._problem.weather import DAY, YEAR
from .observations import Observation, _experiment


def _cover_of(readings: Any, measured: Observation) -> Any:
    """The readings of the snow and the ice dates. A model without floating ice is refused."""
    if getattr(readings, "cover", None) is None:
        raise InputError(
            f"`{type(measured).__name__}` was measured, but the model is not of floating ice. Give "
            "`wall=jstefan.Weather(...)` on ice, and `far=jstefan.Water(...)` for ice that comes "
            "and goes."
        )
    return readings.cover


@pytree
class SnowDepth(Observation):
    """Measured depths of the snow on floating ice, for `fit` or a `Case`.

    Each value is compared with the solution's `snow`. The model must be of floating ice, such as
    `Weather` on ice or over `Water`. Use it to find how much of the snowfall stays on the ice, the
    weather's `snow_share`.

    Args:
        times: The times of the measurements, sorted, in s on the model's clock. In a `Case` they
            may be dates, or a dated pandas or xarray series may stand for both `times` and
            `values`.
        values: The depth of the snow at each time, in m. NaN marks a gap. The default, None, is for
            a `Case` in which `times` is a series.
        noise: The standard deviation of the values, in m: one number, or one for each value. With
            the default, None, it is estimated. The correlation of the errors is always estimated.
        experiment: If the model returns a dict of solutions, the key of the solution that was
            measured. With the default, None, the key is the observation's own name, or the only
            key.

    Examples:
        A synthetic reading on a lake in early February, and the model's value that a fit would
        compare it with:

        >>> import numpy as np
        >>> import jstefan
        >>> day = 86400.0
        >>> times = day * np.arange(200, 566)  # a year from mid-July
        >>> air = jstefan.Series(times, 4 + 15 * np.cos(2 * np.pi * (times / day - 200) / 365))
        >>> wall = jstefan.Weather(air, latitude=55.0, snowfall=1e-8)
        >>> lake = jstefan.solve(wall, times, material="ice", far=jstefan.Water(6.0, 17.0))
        >>> stake = jstefan.SnowDepth([398 * day], [0.15], noise=0.02)
        >>> print(f"{stake.predict(lake.read(stake.times))[0]:.2f}")
        0.14
    """

    times: Values
    values: Values = None
    noise: Values | None = None
    experiment: str | None = _experiment()

    quantity = "Snow depth", "m"

    def predict(self, readings: Any) -> Array:
        return _cover_of(readings, self).snow


class IceDate(Observation):
    """The base of `IceOn` and `IceOff`, for which the times themselves are the measurement.

    `values` only label the times, as days into a year that starts at time 0. The prediction is the
    label plus the model's lag, so a residual is the number of days by which the observed date
    follows the model's.
    """

    event: ClassVar[str]

    def __post_init__(self) -> None:
        if self.values is None and not (is_dated(self.times) or is_labelled(self.times)):
            self.__dict__["values"] = self.labels(as_floats(self.times, "times"))
        super().__post_init__()

    @staticmethod
    def labels(times: Any) -> Any:
        """Convert times in s to days of the year, for a year that starts at time 0."""
        return times / DAY % YEAR

    def predict(self, readings: Any) -> Array:
        date = getattr(_cover_of(readings, self), self.event)
        return jnp.nan_to_num(self.values) + (date - self.times) / DAY


@pytree
class IceOn(IceDate):
    """Observed ice-on dates, on which the water froze over, for `fit` or a `Case`.

    The model must be of ice over `Water`. The residual is the number of days by which the observed
    date follows the model's date in the same winter. The model's date is smoothed over 3 cm of ice
    either way. It then has a gradient even when a skim of ice comes and goes, and in a winter in
    which the model has no ice at all.

    Args:
        times: The observed dates, sorted, and at most one for each winter. They are in s on the
            model's clock, and in a `Case` they may be dates.
        values: Labels for the dates, in days, which do not change the residuals. Leave them out:
            the default, None, gives each date's day of the year.
        noise: The standard deviation of the dates, in days: one number, or one for each date. With
            the default, None, it is estimated.
        experiment: If the model returns a dict of solutions, the key of the solution that was
            measured. With the default, None, the key is the observation's own name, or the only
            key.

    Examples:
        A synthetic lake is seen to freeze over on day 320, in mid-November. This is the residual in
        days that a fit would try to reduce:

        >>> import numpy as np
        >>> import jstefan
        >>> day = 86400.0
        >>> times = day * np.arange(200, 566)  # a year from mid-July
        >>> air = jstefan.Series(times, 4 + 15 * np.cos(2 * np.pi * (times / day - 200) / 365))
        >>> wall = jstefan.Weather(air, latitude=55.0, snowfall=1e-8)
        >>> lake = jstefan.solve(wall, times, material="ice", far=jstefan.Water(6.0, 17.0))
        >>> frozen = jstefan.IceOn([320 * day], noise=2.0)
        >>> print(np.round(frozen.values - frozen.predict(lake.read(frozen.times))))
        [2.]
    """

    times: Values
    values: Values = None
    noise: Values | None = None
    experiment: str | None = _experiment()

    quantity = "Ice-on", "days"
    event = "ice_on"


@pytree
class IceOff(IceDate):
    """Observed ice-off dates, on which the last ice went, for `fit` or a `Case`.

    The model must be of ice over `Water`. The residual is the number of days by which the observed
    date follows the model's date in the same winter. The model's date is smoothed over 3 cm of ice
    either way, so that it has a gradient even in a winter in which the model has no ice at all.

    Args:
        times: The observed dates, sorted, and at most one for each winter. They are in s on the
            model's clock, and in a `Case` they may be dates.
        values: Labels for the dates, in days, which do not change the residuals. Leave them out:
            the default, None, gives each date's day of the year.
        noise: The standard deviation of the dates, in days: one number, or one for each date. With
            the default, None, it is estimated.
        experiment: If the model returns a dict of solutions, the key of the solution that was
            measured. With the default, None, the key is the observation's own name, or the only
            key.

    Examples:
        A synthetic lake is seen to open on day 485, at the end of the next April. This is the
        residual in days that a fit would try to reduce:

        >>> import numpy as np
        >>> import jstefan
        >>> day = 86400.0
        >>> times = day * np.arange(200, 566)  # a year from mid-July
        >>> air = jstefan.Series(times, 4 + 15 * np.cos(2 * np.pi * (times / day - 200) / 365))
        >>> wall = jstefan.Weather(air, latitude=55.0, snowfall=1e-8)
        >>> lake = jstefan.solve(wall, times, material="ice", far=jstefan.Water(6.0, 17.0))
        >>> opened = jstefan.IceOff([485 * day], noise=2.0)
        >>> print(np.round(opened.values - opened.predict(lake.read(opened.times))))
        [-3.]
    """

    times: Values
    values: Values = None
    noise: Values | None = None
    experiment: str | None = _experiment()

    quantity = "Ice-off", "days"
    event = "ice_off"
