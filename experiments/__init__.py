"""Seeded experiments on the public interface. Run them with `python -m experiments`."""

from pathlib import Path

# The scripts in these folders also run by their short names: `python -m experiments.sea_ice`.
__path__ += [str(Path(__file__).parent / folder) for folder in ("field", "speed")]
