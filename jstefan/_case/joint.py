"""Several cases that are fitted together, and the rules for which unknowns they share.

fitting.py states the joint posterior.
"""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._fitting.fit import report
from .._fitting.unknowns import Unknown
from .._inverse.estimate import Estimate
from .._messages import InputError
from .describing import joint_text
from .fitting import Progress, fit_statements
from .outcome import CaseFit
from .splitting import is_state, require_paths, statements_of
from .statement import Statement

if TYPE_CHECKING:
    from .case import Case


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class JointCase:
    """What `Case.join` returns. It can be printed, fitted and saved like one case."""

    cases: Mapping[str, "Case"]
    shared: Sequence[str] | None = None
    apart: Sequence[str] | None = None

    def __post_init__(self) -> None:
        cases = self.cases
        if (
            not isinstance(cases, Mapping)
            or not cases
            or not all(hasattr(c, "parts") for c in cases.values())
        ):
            raise InputError("`cases` must be a dict of cases, as {'north': case}.")
        if self.shared is not None and self.apart is not None:
            raise InputError("Give one of `shared` and `apart`.")
        for name in "shared", "apart":
            if isinstance(paths := getattr(self, name), str):
                self.__dict__[name] = [paths]
        self.__dict__["cases"] = {str(label): case for label, case in cases.items()}

    @property
    def verb(self) -> str:
        """The task of `jstefan run`, which is that of the first case."""
        return next(iter(self.cases.values())).verb

    def statements(self) -> tuple[dict[str, Statement], list[str]]:
        """A statement for each run, by its label, and notes on what was left out."""
        found: dict[str, Statement] = {}
        notes = []
        for label, case in self.cases.items():
            try:
                own, remarks = statements_of(case)
            except InputError as error:
                raise InputError(f"In {label}: " * bool(label) + str(error), error.path) from None
            found |= {f"{label} {part}".strip(): each for part, each in own.items()}
            notes += [f"{label}: " * bool(label) + remark for remark in remarks]
        for name in "shared", "apart":
            require_paths(getattr(self, name) or (), found.values(), name)
        return found, notes

    def sharing(self, path: str, unknown: Unknown) -> Any:
        """A key that is equal in all runs that share this unknown, or None if it is not shared.

        With `shared`, the listed paths are shared. With `apart`, all paths are shared except the
        listed ones, the initial state and functions of time. With neither, runs share an unknown if
        it is the same object, except that a case split by `by` never shares its initial state or
        functions of time.
        """
        if self.shared is not None:
            return path if path in self.shared else None
        if self.apart is not None:
            return None if path in self.apart or is_state(path, unknown) else path
        split = any(case.by is not None for case in self.cases.values())
        return None if split and is_state(path, unknown) else id(unknown)

    def fitted(self, progress: Progress | None = None) -> CaseFit:
        """Fit the runs, as `fit` does, but issue no warnings."""
        statements, notes = self.statements()
        return fit_statements(statements, self.sharing, progress, notes)

    def fit(self, progress: Progress | None = None) -> CaseFit:
        """Fit all runs together, as `Case.fit` does. A run's own unknown is named "label/path"."""
        result = self.fitted(progress)
        report(result)
        return result

    def solve(self) -> dict[str, Any]:
        """Solve each case, and return the solutions by label."""
        return {label: case.solve() for label, case in self.cases.items()}

    def invert(self) -> dict[str, Estimate]:
        """Invert each case, and return the estimates by label."""
        return {label: case.invert() for label, case in self.cases.items()}

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write all the cases into one case file, as `Case.save` does."""
        from .casefile.saving import save

        return save(self, path)

    def __repr__(self) -> str:
        return joint_text(self)
