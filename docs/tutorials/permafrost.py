# %% [markdown]
# # Permafrost: a borehole, then a map
#
# A string of thermistors has logged the ground's temperature for two years. How deep does the
# ground thaw each summer, and how deep would the same soil thaw elsewhere in the region? That depth
# is the active-layer thickness.
#
# In autumn the ground refreezes from above and from below, so there may be two fronts, or none.
# The `Enthalpy` scheme therefore follows the heat content $H$ per volume, and not a front:
#
# $$\frac{∂H}{∂t} = \frac{∂}{∂x}\left(k \frac{∂T}{∂x}\right), \quad H = C T + θ ρ_i L f$$
#
# Here $T$ is in °C, $θ$ is the volume of ice per volume of frozen ground, $ρ_i L$ is the latent
# heat per volume of ice, and $f$ is the share of that ice that has melted. The conductivity $k$ and
# the heat capacity $C$ differ between thawed and frozen ground.

# %%
import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray

import jstefan

jax.config.update("jax_enable_x64", True)

# %% [markdown]
# ## Make a synthetic borehole
#
# The true soil has an ice content of 0.3, and conducts 1.3 W/m/K when thawed and 2.1 when frozen.
# Only `Enthalpy` can solve this problem, so the record comes from that scheme on a much finer grid:
# 512 cells in 10 m, in steps of 3 hours. Seven thermistors read it daily, with 0.05 K of noise.

# %%
rng = np.random.default_rng(0)
dates = pd.date_range("2030-01-01", "2031-12-31")
season = -14 * np.cos(2 * np.pi * (dates.day_of_year.to_numpy() - 20) / 365)
spells = np.convolve(rng.normal(0, 0.6, dates.size + 29), 0.85 ** np.arange(30), "valid")
thawed = jstefan.Material.named("thawing-soil", ice_content=0.3, conductivity=1.3)
frozen = jstefan.Material.named("freezing-soil", ice_content=0.3, conductivity=2.1)
depths = [0.0, 0.2, 0.4, 0.7, 1.0, 1.5, 2.0]

truth = jstefan.Case(
    jstefan.Temperature(pd.Series(-7 + season + spells, dates)),
    material=thawed,
    far=jstefan.FarPhase(frozen, -7.0, length=10.0),
    scheme=jstefan.Enthalpy(cells=512, step=3 * 3600.0),
).solve()
exact = truth.temperature(np.array(depths), truth.times[:, None])
# The log starts in March, when the ground has lost the jump of its uniform start.
table = pd.DataFrame(rng.normal(exact, 0.05), dates, depths).loc["2030-03-01":]
table.round(3).to_csv("synthetic_borehole.csv", index_label="date")

# %% [markdown]
# ## Fit the borehole
#
# `Case.borehole` takes a table whose columns are depths in m. The top and the bottom sensor drive
# the model, and those between are fitted. With no material given, the ground is one soil whose ice
# content and two conductivities are unknown. Their priors are those of a soil with an ice content
# of 0.4. The grid has 48 cells.

# %%
result = jstefan.Case.borehole(table).fit()
for name, true in zip(result.names, [0.3, 1.3, 2.1], strict=True):
    value, lower, upper = result[name]
    print(f"{name:26} {value:.3f} ({lower:.3f} to {upper:.3f}), true {true}")
print(f"RMS residual: {result.scores['string'].rms:.2f} K")

# %% [markdown]
# The command's form is:
#
# ```console
# jstefan fit synthetic_borehole.csv --borehole
# ```

# %%
solution, x = result.solution, np.linspace(0, 2, 101)
field = solution.temperature(x, solution.times[:, None]).T
_, (top, bottom) = plt.subplots(2, sharex=True, figsize=(7, 5.2), layout="constrained")
colours = top.pcolormesh(table.index, x, field, cmap="RdBu_r", vmin=-20, vmax=20)
top.contour(table.index, x, field, [0.0], colors="k", linewidths=1)
top.set(ylabel="Depth (m)", ylim=(2, 0), title="Ground fitted to a synthetic borehole")
plt.colorbar(colours, label="Temperature (°C)")
for depth in 0.2, 0.7, 1.5:
    bottom.plot(table[depth], ".", markersize=4, alpha=0.5, label=f"{depth} m")
    bottom.plot(table.index, solution.temperature(depth, solution.times), "k", linewidth=0.8)
bottom.set(xlabel="Date", ylabel="Temperature (°C)", xticks=dates[[181, 365, 546, 729]])
bottom.legend(markerscale=3)
plt.show()  # The fitted ground thaws each summer, and its temperatures follow three thermistors.

# %% [markdown]
# The black line in the upper panel is the 0 °C isotherm. In the lower panel the lines are the
# model. The sensor at 0.7 m rests at 0 °C for weeks in autumn while the water around it freezes:
# that is the zero curtain. `result.deepest` has each year's active-layer thickness with its band.

# %%
thaw = result.deepest
for row in zip([2030, 2031], thaw.value, thaw.lower, thaw.upper, truth.deepest(), strict=True):
    print("{}: thaw to {:.3f} m ({:.3f} to {:.3f}), true {:.3f}".format(*row))

# %% [markdown]
# The bands of the soil's three numbers cover the truth. The thaw is within 3 mm, but its band is
# narrower still, and misses the truth in 2030. With thousands of precise readings, the error of the
# coarse grid outweighs the noise, and a band covers only the noise. In real ground the model's
# error is far larger again.
#
# ## Map the region
#
# If an input has dimensions besides time, `case.map` solves each cell. Here the surface of a
# synthetic region is colder to the north and on a hill. Each cell gets the fitted soil, and starts
# at the mean temperature of its own surface. The function given to `map` says what to keep of each
# cell's solution, which here is the second summer's thaw.

# %%
grid = xarray.Dataset(coords={"lat": np.linspace(68, 71, 10), "lon": np.linspace(-156, -148, 13)})
hill = np.exp(-(((grid.lat - 69) / 0.6) ** 2) - ((grid.lon + 151) / 1.5) ** 2)
mean = -5 - 1.5 * (grid.lat - 68) - 3 * hill
region = jstefan.Case(
    jstefan.Temperature(mean + xarray.DataArray(season, {"time": dates})),
    material=solution.material,
    far=jstefan.FarPhase(solution.far.material, mean, length=10.0),
    scheme=jstefan.Enthalpy(cells=48, tolerance=0.03),
)
mapped = region.map(lambda cell: {"thaw": cell.deepest()[1]})
print(f"{int(mapped.ok.sum())} of {mapped.ok.size} cells are ok")

plt.figure(figsize=(7, 4.4), layout="constrained")
mapped.thaw.plot(cmap="YlOrBr", cbar_kwargs={"label": "Active-layer thickness (m)"})
plt.gca().set(xlabel="Longitude (°E)", ylabel="Latitude (°N)", title="A synthetic region")
plt.show()  # A map of the active-layer thickness, which is least in the north and on the hill.

# %% [markdown]
# ## What could go wrong
#
# - **Temperatures fix only ratios** of the conductivities to the latent heat and the heat
#   capacities. The fitted numbers describe the record, and are no measurement of the soil.
# - **Real ground is layered, and keeps some water unfrozen.** If the fit warns of slow residuals at
#   one depth, give it [layers and melting curves](../cycles.md#layers-and-melting-curves).
# - **The wall is the ground's surface, and not the air.** Snow keeps the ground far warmer than the
#   air in winter. To drive a map by the air, give a `Snow` wall.
# - **Deep ground takes decades to settle.** For a settled climate, give `Enthalpy` a
#   [`spin_up`](../cycles.md#a-periodic-start), which costs several more years of solving.
# - **A map raises nothing for a bad cell,** so check `ok`. It has no band, and one borehole says
#   nothing of how the soil varies. Any number of a soil may be [a grid too](../cases.md#maps).
#
# ## A real record
#
# The GIPL model (Jafarov et al. 2012, GitHub `Elchin/GIPL`) comes with 757 days of temperatures at
# twelve depths, and the site's soil layers. [Permafrost](../cycles.md#permafrost) fits its first
# year and scores the second. Two exports of the Global Terrestrial Network for Permafrost are among
# the sample data of the PyPI package `tsp`, and [`--borehole`](../cycles.md#boreholes) fits them.
