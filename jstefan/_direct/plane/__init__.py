"""The enthalpy method in two dimensions, which solves problems in a `Box`.

`scheme` and `solution` have the public classes, and `course` the compiled programs behind them.
`grid`, `cover` and `medium` lay out the cells and their materials, `table` relates enthalpy to
temperature, and `boundary` has the sides and the pipes. `step` and `linear` solve one implicit
step, `run` chains the steps, and `estimate` gives the error.

Units and names are those of the subpackage `enthalpy`, but the unknowns are at the cells' centres.
A section is the dimensionless problem in a box, and a plate is a section on one grid.
"""
