"""The enthalpy method in one dimension: a fixed grid that carries any number of fronts.

`scheme` has the public class. `sharing` and `grid` lay out the nodes, `curves` relates enthalpy to
temperature, `forcing` has the time steps and the boundary conditions, and `step` solves one
implicit step. `column` and `run` chain the steps and differentiate them, `fronts` and `mushy`
locate the fronts, and `estimate` gives the error.

All is dimensionless, with time from 0 to 1 (see `Scales`). These names recur:

    u          the temperature, with the sign that makes it positive in the growing phase
    isotherm   the u at which a layer's front lies
    heat       the enthalpy by volume, counted from the middle of melting
    warmth     `heat` less the latent heat of a sharp melting point
    potential  the Kirchhoff transform ∫k du, counted from the isotherm
    share      the part of a node's cell that is in the growing phase
    link       the connection between two neighbouring nodes
    contact    a link between two layers
    edges      the times at which the steps begin and end
    march      one integration through all the time steps
    sweep      one iteration of Newton's method
    lane       a member of a batch, along the last axis of an array
"""
