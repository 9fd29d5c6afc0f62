"""The methods that all results share: plots, notes and datasets.

They live in higher subpackages, and are reached through `Hooks`, so that no solver imports the
plots or the cases.
"""

from collections.abc import Callable
from typing import Any, ClassVar


class Hooks:
    """How a lower subpackage calls a function of a higher one, without importing it."""

    find: ClassVar[Callable[[str], Callable[..., Any]]]
    """Returns the function of a given name. `jstefan/__init__.py` sets it, and lists the names."""


class Result:
    """The base class of `Solution`, `Estimate` and `Fit`."""

    _context: Any
    """What a `Case` or dated input adds to a result, such as its clock, or None."""

    def _seconds(self, t: Any) -> Any:
        """Return `t` on the clock of `times`. If the input had dates, `t` may be dates."""
        return t if self._context is None else self._context.seconds(t)

    def _in_si(self, name: str, value: Any) -> Any:
        """Return a length or a temperature in m or °C, converted if it has a `units` attribute."""
        stated = "units" in getattr(value, "attrs", ()) and getattr(self, "material", None)
        return Hooks.find("in_si")(name, value) if stated else value

    def _moment(self, time: Any, unit: str) -> str:
        """Return a time as text, which is a date if the input had dates."""
        dated = self._context is not None and self._context.clock.dated
        return self._context.moment(float(time)) if dated else f"{time:.6g}{unit}"

    def _with_remarks(self, lines: list[str]) -> str:
        remarks = [*self.messages, *(f"Note: {note}" for note in self.notes)]  # type: ignore[attr-defined]
        return "\n".join(lines + [f"  {remark}" for remark in remarks])

    def plot(self, **options: Any) -> Any:
        """Draw the result on one page, with its headline figures and any warnings.

        A solution shows its front, the wall's flux and temperature, and the temperature field. An
        estimate also shows the residuals and the bands. A fit shows each observation against the
        model, and each unknown function with its band. In a `Box`, fields are drawn as maps. A
        batch cannot be drawn: pick one member first.

        Every result takes these options:

        - `title`: the heading. By default it names the kind of result.
        - `messages`: warnings to print in place of the result's own.
        - `figure`: an empty Matplotlib figure to draw in. By default pyplot makes one.
        - `origin`: the date of time 0, such as "2019-10-29", for an axis of dates. Or `record`: the
          `Record` that was read, for its dates or its unit of time. A result of dated input needs
          neither, and a page of several runs takes neither.

        The solution of a `Box` also takes `times`, at which to draw the section. By default they
        are 10, 40 and 100 % of the way through.

        An estimate also takes `true_flux` (W/m²) and `true_wall_temperature` (°C), to overlay. Each
        is a number, a function of time, a `Series`, or one value for each sample. In a `Box` there
        is only `true_flux`, as a function of t and y.

        A fit also takes these. In a `Box` it takes only `units`, and a page of several runs only
        `facts`.

        - `units`: a dict of the unknowns' units, by name.
        - `facts`: lines to print in place of the fitted numbers.
        - `predictions`: a dict of curves with bands, such as a forecast. One that is named after an
          observation joins its panel, and any other gets its own.
        - `left_out`: a dict of measurements that were not fitted, each as a pair of the observation
          and its predicted values or None.
        - `forecast_after`: a time to mark in every panel, in s.

        The fit of a `Case` fills those in itself. It draws several runs side by side, unless `run`
        names one to draw in full. `names` is a dict of labels for the unknowns' paths.

        Args:
            **options: Any of the options above, as keywords.

        Returns:
            The Matplotlib `Figure`. Save it with `savefig`, or show it with `pyplot.show()`.

        Examples:
            >>> import numpy as np
            >>> import jstefan
            >>> times = np.linspace(0, 30 * 86400, 31)
            >>> ice = jstefan.solve(jstefan.Temperature(-10.0), times, material="ice")
            >>> figure = ice.plot(title="A month of ice", origin="2030-01-01")
            >>> figure.savefig("ice.png")
            >>> print(figure.axes[0].get_ylabel())
            Thickness (m)
        """
        return Hooks.find("plot")(self, **options)

    @property
    def notes(self) -> list[str]:
        """Remarks that leave `ok` true: how the input was read, and physics that is left out.

        For example, wax at a hot wall gets a note that its melt may convect. Printing a result
        shows its notes. A batch or a traced result has none.

        Returns:
            A list of sentences, which is empty if there is nothing to remark.

        Examples:
            >>> import jstefan
            >>> wax = jstefan.solve(jstefan.Temperature(60.0), [0, 3600], material="octadecane")
            >>> print(wax.ok, any("convect" in note for note in wax.notes))
            True True
        """
        return Hooks.find("notes")(self)

    def to_xarray(self) -> Any:
        """Convert the result to an xarray dataset, with a variable for each field.

        Each variable has its unit, and the ends of a band are variables too. The times are dates if
        the input had dates. The dataset follows the CF conventions, so
        `result.to_xarray().to_netcdf("result.nc")` writes a file that other tools read.

        Returns:
            An `xarray.Dataset`. Any notes and messages are among its attributes.

        Raises:
            InputError: If the result is traced. Convert it outside `jit`, `vmap` and `grad`.

        Examples:
            >>> import numpy as np
            >>> import jstefan
            >>> times = np.linspace(0, 30 * 86400, 31)
            >>> ice = jstefan.solve(jstefan.Temperature(-10.0), times, material="ice")
            >>> front = ice.to_xarray()["front"]
            >>> print(front.dims, f"{front.values[-1]:.2f}", front.attrs["units"])
            ('time',) 0.60 m
        """
        return Hooks.find("to_xarray")(self)
