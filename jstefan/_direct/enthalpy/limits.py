"""The size limits of `Enthalpy`, and the errors for exceeding them. Each is far above real use."""

from ..._messages import InputError

MOST = {"cells": 100_000, "steps": 5_000_000, "cycles": 10_000}
MOST_WORK = 10**10
"""The most cells times steps, including the steps of a spin-up."""
MOST_KEPT = 3 * 10**8
"""The most cells times steps if the profile of every step is kept in memory."""


def require_within_limit(name: str, count: int) -> None:
    if count > MOST[name]:
        raise InputError(
            f"`{name}` is {count:,}, and the enthalpy scheme takes at most {MOST[name]:,}. Give "
            "fewer, or leave it out."
        )


def require_few_steps(step: float, span: float) -> None:
    if span / MOST["steps"] > step:
        raise InputError(
            f"`step` is {step:g}, which cuts a span of {span:g} into {span / step:.3g} steps, and "
            f"the enthalpy scheme takes at most {MOST['steps']:,}. Check its unit, give at least "
            f"{1.01 * span / MOST['steps']:.3g}, or leave it out."
        )


def require_bounded_work(cells: int, steps: int, spin_up_steps: int) -> None:
    if (work := cells * (steps + spin_up_steps)) > MOST_WORK:
        raise InputError(
            f"{cells:,} cells for {steps + spin_up_steps:,} steps make {work:.2g} updates, and the "
            f"enthalpy scheme takes on at most {MOST_WORK:.0g}. Give fewer `cells` or a longer "
            "`step`." + " Fewer `cycles` shorten the spin-up." * (spin_up_steps > steps)
        )


def require_bounded_memory(cells: int, steps: int) -> None:
    if cells * steps > MOST_KEPT:
        raise InputError(
            f"The profiles of {cells:,} cells at {steps:,} steps are {cells * steps:.2g} "
            f"temperatures, and the enthalpy scheme keeps at most {MOST_KEPT:.0g} in memory. Give "
            "fewer `cells` or a longer `step`, or solve a shorter span."
        )
