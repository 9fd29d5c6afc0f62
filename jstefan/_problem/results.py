"""What all results offer, through hooks, so that no solver imports the plots or the cases."""

from collections.abc import Callable
from typing import Any, ClassVar


class Hooks:
    find: ClassVar[Callable[[str], Callable[..., Any]]]
    """From a hook's name to its function. The package sets it, as it alone knows every room."""


class Result:
    """The base of `Solution`, `Estimate` and `Fit`."""

    _context: Any

    def _seconds(self, t: Any) -> Any:
        """`t` on the clock of `times`. A result with dates takes dates."""
        return t if self._context is None else self._context.seconds(t)

    def _in_si(self, name: str, value: Any) -> Any:
        """A length or a temperature, converted if it has a `units` attribute."""
        stated = "units" in getattr(value, "attrs", ()) and getattr(self, "material", None)
        return Hooks.find("in_si")(name, value) if stated else value

    def _moment(self, time: Any, unit: str) -> str:
        """A time in words: a date if the input had dates."""
        dated = self._context is not None and self._context.clock.dated
        return self._context.moment(float(time)) if dated else f"{time:.6g}{unit}"

    def _with_remarks(self, lines: list[str]) -> str:
        remarks = [*self.messages, *(f"Note: {note}" for note in self.notes)]  # type: ignore[attr-defined]
        return "\n".join(lines + [f"  {remark}" for remark in remarks])

    def plot(self, **options: Any) -> Any:
        """Draw the result, and return the Matplotlib figure. docs/reference.md has the options."""
        return Hooks.find("plot")(self, **options)

    @property
    def notes(self) -> list[str]:
        """Remarks that leave `ok` true: how the input was read, and physics that is left out.

        A batch has none. For example, wax under a hot wall gets a note that its melt may convect.
        """
        return Hooks.find("notes")(self)

    def to_xarray(self) -> Any:
        """An `xarray.Dataset` with a variable for each field, its unit and its band.

        Its times are dates if the input had dates. It follows the CF conventions, so
        `result.to_xarray().to_netcdf("result.nc")` writes a file that other tools read.
        """
        return Hooks.find("to_xarray")(self)
