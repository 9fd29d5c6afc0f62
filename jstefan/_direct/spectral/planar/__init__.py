"""The fast path of the spectral scheme: one phase on a plane wall, with constant properties.

`collocation.py` states the equations of a step, and `run.py` is the entry point.
"""
