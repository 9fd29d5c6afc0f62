"""`Solution.tuned`: finding the cheapest scheme that solves a problem to a tolerance.

`entry.py` checks the request, and `spectral.py` and `enthalpy.py` each search the settings of one
scheme. Both judge a trial by its excess,

    excess = max(MARGIN·error/tolerance, ROOM·estimate/limit),

and accept it if that is at most 1. The error is the true error of the front, measured against a
finer reference solve. The estimate is the scheme's own, and the limit is the largest estimate that
the tuned scheme will call `ok`. The factors MARGIN and ROOM are above 1, so that similar problems
pass too.
"""
