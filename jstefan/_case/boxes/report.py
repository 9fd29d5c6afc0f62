"""What `jstefan run` writes for a case with a box."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..._files.netcdf_out import write_netcdf
from ..._messages import InputError
from ..._problem.status import Finding
from . import verbs

if TYPE_CHECKING:
    from ..case import Case

NAMES = "section.nc", "section.png"


def write_report(case: "Case", folder: Any, inputs: list[str]) -> tuple[str, bool]:
    """Run the case's task, and write its dataset and its picture into `folder`.

    Returns the text to show the user, and whether the front is finite throughout.
    """
    from ..._plots import png

    if case.verb == "map":
        raise InputError("A case with a `Box` cannot be mapped. Give another `task`.", "task")
    result = getattr(verbs, case.verb)(case)
    if Finding.BAD_INPUT & int(getattr(result, "findings", 0)):
        raise InputError(result.messages[0])
    dataset = result.to_xarray()
    folder.write_with(NAMES[0], lambda path: write_netcdf(dataset, path, inputs))
    folder.write({NAMES[1]: png(result.plot)})
    return f"{case}\n{result}", bool(np.isfinite(dataset["front"]).all())
