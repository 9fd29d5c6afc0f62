"""What the runner hands to an experiment: resumable steps, tables, figures and checks."""

import hashlib
import io
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from rich.progress import Progress

from experiments.harness.storage import read_json, to_json, write


@dataclass
class Context:
    """One run of one experiment. `quick` asks for the few seconds' version that CI runs."""

    folder: Path
    quick: bool = False
    progress: Progress = field(default_factory=lambda: Progress(disable=True))
    checks: list[dict[str, Any]] = field(default_factory=list)

    def step(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """`function(*arguments)`, or its stored result if an interrupted run got this far.

        The function's name and the arguments identify the step, so it must depend on nothing
        else. Arguments and result are numbers, text, arrays, lists or dicts. The result has
        always been through JSON, so arrays come back as lists.
        """
        if function.__name__ == "<lambda>":
            raise ValueError("A step is stored under its function's name. Define it with `def`.")
        key = to_json([function.__module__, function.__qualname__, arguments])
        path = self.folder / "steps" / f"{hashlib.sha256(key.encode()).hexdigest()[:24]}.json"
        if "result" not in (record := read_json(path)):
            text = to_json({"result": function(*arguments)})
            write(path, text)
            record = json.loads(text)
        return record["result"]

    def sweep(self, function: Callable[..., Any], cases: Iterable[Any]) -> list[Any]:
        """A `step` for each case, with a progress bar. A tuple is spread over the arguments."""
        spread = [case if isinstance(case, tuple) else (case,) for case in cases]
        task = self.progress.add_task(f"  {function.__name__}", total=len(spread))
        try:
            results = []
            for arguments in spread:
                results.append(self.step(function, *arguments))
                self.progress.advance(task)
            return results
        finally:
            self.progress.remove_task(task)

    def table(
        self,
        name: str,
        rows: pd.DataFrame | Sequence[Mapping[str, Any]] | Mapping[str, Any],
        caption: str = "",
        digits: int = 3,
    ) -> None:
        """Write `name`.csv in full precision, and `name`.md to `digits` significant digits."""
        frame = pd.DataFrame(rows)

        def line(cells: Iterable[Any]) -> str:
            return "| " + " | ".join(cell(value, digits) for value in cells) + " |\n"

        lines = [frame.columns, ["---"] * frame.shape[1], *frame.itertuples(index=False)]
        heading = f"{caption}\n\n" if caption else ""
        write(self.folder / f"{name}.csv", frame.to_csv(index=False))
        write(self.folder / f"{name}.md", heading + "".join(map(line, lines)))

    def figure(self, name: str, figure: Figure) -> None:
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=100)
        write(self.folder / f"{name}.png", image.getvalue())

    def check(self, passed: Any, claim: str) -> None:
        """Record a claim about the numbers. A false one fails the run, once all is written."""
        self.checks.append({"claim": claim, "passed": bool(passed)})


def cell(value: Any, digits: int) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return "–"
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value).replace("|", r"\|")
