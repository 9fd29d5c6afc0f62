"""Records from the field. Run one with `python -m experiments.field.NAME FILE ...`."""
