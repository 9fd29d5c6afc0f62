"""The parametrisation of the flux: its unknowns, priors, compatibility conditions and jumps."""
