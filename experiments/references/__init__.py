"""Independent solvers, which share nothing with the library."""
