"""How much the reader takes on."""

from jstefan._messages import InputError

MAX_BYTES = 200_000_000
MAX_ROWS = 2_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 20_000_000
MAX_GROUPS = 1_000


class TooLarge(InputError):
    """Beyond a limit, so no other way of reading the file is worth trying."""


def check(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise TooLarge(
            f"The file has more than {limit:,} {what}, which is the limit. "
            "Save only the rows and columns you need, or average the record over time."
        )
