"""The direct problem: from the wall's condition to the front and the temperatures.

`solve.py` is the entry point, `solution.py` its result, and `scheme.py` the interface of a scheme.
Each scheme has a subpackage or a file of its own.
"""
