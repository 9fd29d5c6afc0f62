"""Cases in two dimensions, whose geometry is a `Box`.

Each module here stands in for its one-dimensional counterpart in the package above.
"""

from typing import Any

from ..._direct.plane.solution import BoxSolution
from ..._fitting.findings import solutions


def is_boxed(result: Any) -> bool:
    """Whether a solution, an estimate or a fit is that of a `Box`."""
    fitted = hasattr(result, "comparisons") or hasattr(result, "positions")
    found = solutions(result.solution) if fitted else [result]
    return any(isinstance(each, BoxSolution) for each in found)
