"""Limits on the size of a file, so that a huge one is refused before it fills the memory."""

from jstefan._messages import InputError

MAX_BYTES = 200_000_000
MAX_ROWS = 2_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 20_000_000
MAX_GROUPS = 1_000


class TooLarge(InputError):
    """The file exceeds a limit, so no other way of reading it is worth trying."""


def check(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise TooLarge(
            f"The file has more than {limit:,} {what}, which is the limit. "
            "Save only the rows and columns you need, or average the record over time."
        )
