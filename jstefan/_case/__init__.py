"""A problem as its user states it: clocks, units, priors, checks, the case file and maps."""
