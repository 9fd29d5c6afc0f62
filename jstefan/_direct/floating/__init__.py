"""The scheme `FloatingIce`: well-mixed water, the ice and its snow, through whole years.

`scheme` has the public class, and `choosing` decides when it is the default. `sampling` averages
the inputs over the steps, `surface` has the heat balance at the top, `step` takes one time step,
and `run` chains the steps. `readout` and `dates` give the results, and `checks` their status.

All is dimensionless, with time from 0 to 1 (see `Scales`). The temperature u is positive below the
melting point, a flux is positive if it draws heat out, and an amount of heat is counted as the
thickness of ice that it would melt. A march is one integration through all the steps.
"""
