"""The description of a problem: walls, materials, geometry, the initial state and functions.

This subpackage checks what the user gave and makes it dimensionless. It solves nothing.
"""
