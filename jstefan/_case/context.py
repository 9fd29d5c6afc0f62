"""What a result of a case carries beside its arrays: its clock, notes and messages."""

import dataclasses
from typing import Any

from .._files import Record
from .series import seconds_of
from .wording import moment


@dataclasses.dataclass(frozen=True, eq=False)
class Context:
    """The dates and remarks of a result.

    A context is static in the result's pytree. Two are equal if their clocks have the same origin
    and unit and their remarks are the same, so that such results have one pytree structure.
    """

    clock: Record
    notes: tuple[str, ...] = ()
    messages: tuple[str, ...] | None = None
    """Messages with dates, which replace the result's own."""
    details: Any = None
    """The `Statement` of a solution, the `Inversion` of an estimate, or the runs of a fit."""

    def seconds(self, times: Any) -> Any:
        """Convert dates or durations to seconds on the clock. Numbers are left as they are."""
        return seconds_of(self.clock, times)

    def moment(self, time: float) -> str:
        """Format a time in seconds as a date, or as a number in the user's unit."""
        return moment(time, self.clock)

    @property
    def _key(self) -> tuple[Any, ...]:
        clock = self.clock
        return str(clock.origin), clock.calendar, clock.time_factor, self.notes, self.messages

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Context) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)
