"""Running one experiment into its folder, and taking it up again after an interruption."""

import importlib
import shutil
import time
import traceback
from pathlib import Path
from typing import Any

from rich.progress import Progress

from experiments.harness.context import Context
from experiments.harness.storage import read_json, to_json, write
from experiments.registry import module_of


def run_experiment(
    name: str,
    folder: Path,
    environment: dict[str, Any],
    progress: Progress,
    *,
    quick: bool,
    fresh: bool,
) -> bool:
    """Whether the experiment ended and all its checks held."""

    def say(text: str, style: str) -> None:
        progress.console.print(f"{name}: {text}", style=style, markup=False, soft_wrap=True)

    path = folder / "run.json"
    stored = read_json(path)
    if stored and (fresh or stored.get("environment") != environment):
        if not fresh:
            say("the code, versions or hardware changed, so it starts afresh", "yellow")
        shutil.rmtree(folder)
    elif stored.get("status") == "passed":
        say("already done (--fresh repeats it)", "green")
        return True
    elif not stored and (folder / "steps").exists():
        # Without their record, nothing says where these steps came from.
        shutil.rmtree(folder / "steps")

    resumed = (folder / "steps").exists()
    record = {"experiment": name, "quick": quick, "environment": environment, "resumed": resumed}
    write(path, to_json(record | {"status": "unfinished"}))
    context, start = Context(folder, quick, progress), time.perf_counter()
    try:
        importlib.import_module(module_of(name)).run(context)
    except Exception:
        # One broken experiment should not cost the others their run.
        say(traceback.format_exc(), "red")
        return False
    if quick and not context.checks:
        context.check(False, "a quick run checks at least one number")

    seconds = round(time.perf_counter() - start, 1)
    failures = [check["claim"] for check in context.checks if not check["passed"]]
    outcome = {"status": "failed" if failures else "passed", "seconds": seconds}
    write(path, to_json(record | outcome | {"checks": context.checks}))
    for claim in failures:
        say(f"FAILED: {claim}", "red")
    held = f"{len(context.checks) - len(failures)} of {len(context.checks)} checks held"
    say(f"{held}, {seconds} s{', resumed' if resumed else ''}", "red" if failures else "green")
    return not failures
