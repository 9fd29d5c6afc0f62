"""Running the command inside the test process, where its compiled code is shared."""

import contextlib
import io
import json
from typing import NamedTuple

import pytest

from jstefan._cli import main


class Run(NamedTuple):
    status: int
    out: str
    err: str


def run(*arguments: object) -> Run:
    out, err = io.StringIO(), io.StringIO()
    with (
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        pytest.raises(SystemExit) as stop,
    ):
        main([str(argument) for argument in arguments])
    return Run(stop.value.code, out.getvalue(), err.getvalue())


def strict_json(path):
    return json.loads(path.read_text(), parse_constant=pytest.fail)


@contextlib.contextmanager
def isolated(folder):
    """Work in `folder`, and keep the command's cache out of the home folder."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JSTEFAN_CACHE", str(folder / "cache"))
        patch.delenv("FORCE_COLOR", raising=False)
        patch.chdir(folder)
        yield


def case_of(command, *arguments):
    """The case that `solve` or `fit` makes of these flags."""

    class Stop(Exception):
        pass

    def stop(case, *others):
        raise Stop(case)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(Stop) as caught:
        patch.setattr(f"jstefan._cli.{command}.run_{command}", stop)
        pytest.fail(run(command, *arguments).err)
    return caught.value.args[0]
