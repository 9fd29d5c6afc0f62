"""A problem as its user states it: clocks, units, priors, checks, the case file and maps.

A `Case` (case.py) only stores its inputs. A `Statement` (statement.py) reads them into plain
numbers on one clock, with a prior for each unknown. solving.py, inverting.py, fitting.py and
mapping.py hand those numbers to the solvers, and attach the dates and notes to the result.
"""
