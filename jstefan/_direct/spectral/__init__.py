"""The default scheme: Legendre–Galerkin in space, Radau IIA in time.

It has two paths. `planar` is the fast one, for one phase in a slab, and `general` covers every
other body. They share the step control (`control.py`), Newton's method and its derivative
(`newton.py`), and the limits on a wall that stays at the melting point (`holding.py`).
"""
