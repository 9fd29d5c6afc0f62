"""What a result of a case carries beside its arrays."""

import dataclasses
from typing import Any

from .._files import Record
from .series import seconds_of
from .wording import moment


@dataclasses.dataclass(frozen=True, eq=False)
class Context:
    """It is static in the result's pytree, so two of them are equal if their clocks start alike."""

    clock: Record
    notes: tuple[str, ...] = ()
    messages: tuple[str, ...] | None = None
    """In place of the result's own, which know no dates."""
    details: Any = None

    def seconds(self, times: Any) -> Any:
        return seconds_of(self.clock, times)

    def moment(self, time: float) -> str:
        return moment(time, self.clock)

    @property
    def _key(self) -> tuple[Any, ...]:
        clock = self.clock
        return str(clock.origin), clock.calendar, clock.time_factor, self.notes, self.messages

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Context) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)
