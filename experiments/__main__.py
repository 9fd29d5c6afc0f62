"""The command line: `python -m experiments [NAME ...]`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, NoReturn

import jax
import typer
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

from experiments.harness.environment import describe
from experiments.harness.runner import run_experiment
from experiments.registry import DEFAULT, ON_REQUEST

NAMES = f"Left out: {', '.join(DEFAULT)}." + (
    f" Only when named: {', '.join(ON_REQUEST)}." if ON_REQUEST else ""
)


class Device(StrEnum):
    cpu = "cpu"
    gpu = "gpu"


def refuse(message: str) -> NoReturn:
    typer.echo(message, err=True)
    raise typer.Exit(2)


def select(device: Device) -> None:
    jax.config.update("jax_enable_x64", True)
    try:
        jax.config.update("jax_default_device", jax.devices(device.value)[0])
    except RuntimeError:
        refuse(
            f"JAX finds no {device.upper()}. A GPU needs its driver and a matching JAX, such as "
            '`pip install "jax[cuda12]"`, and JAX_PLATFORMS must not exclude the device. '
            "Without a GPU, use --device cpu."
        )


def main(
    names: Annotated[list[str] | None, typer.Argument(help=NAMES, show_default=False)] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Small sizes, for CI.")] = False,
    device: Annotated[Device, typer.Option(help="Where JAX computes.")] = Device.cpu,
    out: Annotated[Path, typer.Option(help="Folder for the results.")] = Path("results"),
    fresh: Annotated[bool, typer.Option("--fresh", help="Discard earlier results.")] = False,
) -> None:
    """Run experiments in float64 into tables and figures. Exits with 1 if a check fails."""
    chosen, known = list(dict.fromkeys(names or DEFAULT)), DEFAULT + ON_REQUEST
    if unknown := [name for name in chosen if name not in known]:
        refuse(f"No experiment is called {unknown[0]!r}. Choose from {', '.join(known)}.")
    select(device)
    root = out / f"{'quick' if quick else 'full'}-{device}"
    try:
        root.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        refuse(f"Cannot write to {root}: {error.strerror}. Give another --out.")

    environment, passed = describe(), []
    text, bar, *_ = Progress.get_default_columns()
    try:
        with Progress(
            text, bar, MofNCompleteColumn(), TimeElapsedColumn(), transient=True
        ) as shown:
            task = shown.add_task("", total=len(chosen))
            for name in chosen:
                shown.update(task, description=name, completed=len(passed))
                passed.append(
                    run_experiment(name, root / name, environment, shown, quick=quick, fresh=fresh)
                )
    except KeyboardInterrupt:
        typer.echo("Interrupted. Run it again, without --fresh, to resume.", err=True)
        raise typer.Exit(130) from None
    typer.echo(f"Results are in {root}")
    raise typer.Exit(0 if all(passed) else 1)


if __name__ == "__main__":
    typer.run(main)
