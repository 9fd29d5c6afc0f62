"""The list of experiments. Each is a module with `run(context)`, in its subject's folder."""

from pathlib import Path

DEFAULT: tuple[str, ...] = (
    "paper_direct",
    "stability",
    "accuracy",
    "fitting",
    "paper_inverse",
    "methods",
    "rivals",
)

# Run only when named: these compile many programs, or need a quiet machine or further packages.
ON_REQUEST: tuple[str, ...] = (
    "far_side",
    "rival_settings",
    "bodies",
    "body_inversions",
    "cycles",
    "surfaces",
    "melting_cell",
    "layers",
    "floating_ice",
    "lake_minima",
    "active_layer",
    "benchmark",
    "benchmark_bodies",
    "benchmark_cycles",
    "benchmark_ice",
    "benchmark_training",
    "boxes",
    "benchmark_boxes",
    "box_inversions",
    "box_methods",
    "fin",
    "tuning",
    "scaling",
    "unknowns",
    "devices",
)


def module_of(name: str) -> str:
    """The module that holds an experiment: `experiments.paper.stability` for `stability`."""
    (path,) = Path(__file__).parent.glob(f"*/{name}.py")
    return f"experiments.{path.parent.name}.{name}"
