"""Bayesian least squares: unknowns, observations, priors, the posterior and its optimisers.

This subpackage knows nothing of heat. `fit` is built from it, and `invert` uses its loop, its
mixture of priors and its derivative. Start reading at loop.py.
"""
