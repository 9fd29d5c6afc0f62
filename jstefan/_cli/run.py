"""`jstefan run`: load a case file, and hand it to the command that its task needs."""

from .. import Case
from .._case.casefile.loading import Loader
from .._case.joint import JointCase
from .._messages import InputError, settings_in
from . import terminal
from .job import Job, finish
from .progress import progress


def run(file: str, out: str, overwrite: bool) -> None:
    with progress("Reading the case"):
        case = (loader := Loader(file)).load()
    job = Job(out, overwrite, [file, *loader.data.inputs], is_saved=True)
    try:
        _run(case, job)
    except InputError as error:
        # An error that arises after loading must still name the key of the file that is at fault.
        named = error.path is None or error.path in settings_in(str(error))
        raise InputError(f"{error.path}: " * (not named) + str(error), error.path) from None


def _run(case: Case | JointCase, job: Job) -> None:
    if isinstance(case, Case) and case.is_boxed:
        from .._case.boxes.report import NAMES, write_report

        folder = job.folder(case.verb, NAMES, case)
        with progress("Working in two dimensions"):
            text, usable = write_report(case, folder, job.inputs)
        terminal.say(text)
        finish(folder, usable)
    elif case.verb == "fit":
        from .fit import run_fit

        run_fit(case, job)
    elif case.verb == "invert":
        from .invert import run_inversion

        run_inversion(case, job)
    elif isinstance(case, JointCase):
        raise InputError(
            f"Several runs can be fitted or inverted. To {case.verb} one, give it a file of its "
            "own."
        )
    elif case.verb == "map":
        from .maps import run_map

        run_map(case, job)
    else:
        from .solve import run_solve

        run_solve(case, job)
