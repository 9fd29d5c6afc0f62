"""The inverse problem: the heat flux at the wall, from a measured front.

invert.py checks the input, and program.py runs these steps as one compiled program:

    record/     estimate the noise and find outliers, from a smoothing spline
    task.py     reduce the samples to the nodes of the time mesh in grid.py
    search.py   fit a smooth flux, a flux with jumps and a signed flux, under the priors of flux/
    curves.py   average those fits, and add the band of band.py
    checks/     look for reasons to distrust the result

Inside, all is dimensionless and time runs from 0 to 1. h is the flux, s the front and u the
temperature. The "drivers" are all that a model of the front needs: h at the mesh's samples,
followed by the initial state. plane/ inverts in two dimensions, and paper/ holds the integral
equation.
"""
