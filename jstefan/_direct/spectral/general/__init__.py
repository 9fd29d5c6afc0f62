"""The general path of the spectral scheme: spectral elements that move with the front.

It covers curved walls, a far phase, properties that vary, nonlinear walls, ablation and buoyancy.
`equations.py` states the equations of a step, and `run.py` is the entry point.
"""
