"""Linear algebra that the solvers and the fits share. It imports no other part of the package."""
