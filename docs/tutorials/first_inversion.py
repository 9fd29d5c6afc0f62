# %% [markdown]
# # A first inversion
#
# A gauge has measured the thickness of a lake's ice every six hours for three months. How much heat
# left through the top of the ice, and when?
#
# The ice is a layer from its top at $x = 0$, which jstefan calls the wall, to the freezing front at
# $x = s(t)$. The water below is at its melting point $T_m$. Heat is conducted through the ice, and
# the front advances as its latent heat is drawn off:
#
# $$ρc \frac{∂T}{∂t} = k \frac{∂^2 T}{∂x^2}, \quad T(s, t) = T_m$$
#
# $$ρL \frac{ds}{dt} = k \frac{∂T}{∂x}(s, t), \quad q(t) = k \frac{∂T}{∂x}(0, t)$$
#
# Here $ρ$ is the density, $c$ the specific heat, $k$ the conductivity and $L$ the latent heat. To
# find the flux $q(t)$ from $s(t)$ is the inverse Stefan problem. It is ill-posed: the ice smooths
# out fast changes of the flux, so small errors in the thickness can hide large ones in the flux.

# %%
from math import factorial

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import jstefan

jax.config.update("jax_enable_x64", True)

# %% [markdown]
# ## Make a synthetic record
#
# We choose a smooth front with two cold spells. Stefan's series then gives its flux with no solver,
# where $α = k / ρc$:
#
# $$q = ρL \sum_{n=1}^{∞} \frac{α^{1-n}}{(2n-1)!} \frac{d^n}{dt^n} s^{2n-1}$$
#
# The gauge adds 2 mm of noise. With a record of your own, skip this step.

# %%
day, ice = 86400.0, jstefan.Material.named("ice")
dates = pd.date_range("2030-12-01", "2031-03-01", freq="6h")
seconds = (dates - dates[0]).total_seconds().to_numpy()


def speed(t):
    return 0.007 / day * (1 + 0.5 * np.sin(2 * np.pi * (t / day - 5) / 45))


front = np.polynomial.Chebyshev.interpolate(speed, 16, [0, seconds[-1]]).integ(k=0.1, lbnd=0)
terms = [
    (front ** (2 * n - 1)).deriv(n)(seconds) * ice.diffusivity ** (1 - n) / factorial(2 * n - 1)
    for n in range(1, 6)
]
true_flux = ice.density * ice.latent_heat * sum(terms)

noise = np.random.default_rng(0).normal(0, 0.002, dates.size)
thickness = pd.Series(front(seconds) + noise, dates, name="thickness [m]")
thickness.to_csv("synthetic_ice.csv", index_label="date")

# %% [markdown]
# ## Invert it
#
# A `Case` states the problem: here, the material that grows and what was measured. A series with no
# stated unit is in m. jstefan estimates the noise and chooses the regularisation by itself. The
# first call compiles, [which takes a while](../performance.md#what-you-wait-for).

# %%
case = jstefan.Case(material="ice", observations={"ice": jstefan.Front(thickness)})
estimate = case.invert()
print(estimate)

# %% [markdown]
# `ok` says that the result passed its checks. The command does the same from the file, and writes
# tables and a report into the folder `out`:
#
# ```console
# jstefan invert synthetic_ice.csv --material ice --out out
# ```
#
# ## Read the result
#
# `to_xarray()` gives each result along the dates, and `estimate.plot()` draws a full report. Here
# we draw only the record and the flux.

# %%
found = estimate.to_xarray()
_, (top, bottom) = plt.subplots(2, sharex=True, figsize=(7, 5), layout="constrained")
top.plot(thickness, ".", color="0.6", markersize=4, label="Synthetic record")
top.plot(found.time, found.front, label="Fitted")
top.set(ylabel="Ice thickness (m)", title="From a synthetic thickness to the heat flux")
top.legend()
bottom.fill_between(found.time, found.lower, found.upper, alpha=0.25, label="95 % band")
bottom.plot(found.time, found.flux, label="Estimate")
bottom.plot(dates, true_flux, "k--", label="Truth")
bottom.axvspan(found.resolved_until.values, dates[-1], color="0.85", zorder=0, label="Unresolved")
bottom.set(xlabel="Date", ylabel="Heat flux (W/m²)", ylim=(0, 65), xticks=dates[[0, 124, 248, 360]])
bottom.legend(ncols=4, loc="upper left")
plt.show()  # The noisy thickness, and the recovered flux with its band around the true flux.

# %% [markdown]
# The band is a pointwise 95 % credible interval. It is much wider than the band of the mean flux,
# because a flux that wiggled quickly within it would give the same record. In the grey stretch,
# after `resolved_until`, the flux has not yet shown in the front, and is extrapolated.
#
# ## Compare with the truth

# %%
error = np.linalg.norm(estimate.flux - true_flux) / np.linalg.norm(true_flux)
covered = np.mean((estimate.lower <= true_flux) & (true_flux <= estimate.upper))
print(f"True mean flux: {true_flux.mean():.1f} W/m²")
print(f"Relative RMS error of the flux: {100 * error:.0f} %")
print(f"The band covers the truth at {100 * covered:.0f} % of the times")

# %% [markdown]
# The estimate is within about 2 % of the truth, and strays only in the unresolved stretch. The band
# is generous here, because this flux is smooth and the record cannot prove that it is. Real weather
# is rougher, and its fast part does not come back.
#
# ## What could go wrong
#
# **The band covers the noise, and not a wrong model.** Real ice is not quite the catalogue's, and
# real water gives the ice some heat from below. The range with material uncertainty allows for
# both, so quote that one for a field record:

# %%
wider = estimate.second_range["mean_flux"]
print(f"Mean flux: {wider['lower']:.1f} to {wider['upper']:.1f} W/m²")

# %% [markdown]
# - **`material` is the phase that grows.** For ice that melts from a warm wall, give `"water"`.
# - **A smoothed record looks more exact than it is.** Give the gauge's own error, as in
#   `Front(thickness, noise=0.005)`.
# - **`invert` models conduction alone.** If the top melts or the melt convects, use a fit, as for
#   [a lake](lake.md) or [a laboratory cell](laboratory_cell.md).
#
# [Inverting](../inverting.md) has the assumptions and the measured accuracy, and
# [Choosing](../choosing.md#warnings) says what to do about each warning.
#
# ## A real record
#
# The Niwot Ridge LTER has measured the ice of Green Lake 4 for 40 winters. A copy is
# `data/gl4_ice_thickness.nc.data.csv` in the GitHub repository `dougherty108/mtn`. A winter has
# only a few samples, which give the mean flux and little of its course.
# [Two sparse records](../sea-ice.md#two-sparse-records) has the command and the result.
