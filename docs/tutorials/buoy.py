# %% [markdown]
# # A sea-ice buoy
#
# A buoy in sea ice records the ice's thickness, the snow's depth, and the temperatures at the top
# of the snow and of the ice. How well does the snow conduct, how much heat does the ocean give, and
# how thick will the ice be in spring?
#
# The snow is a thermal resistance of depth $d$ and conductivity $k_s$, with its top at $T_s$. The
# heat that leaves the top of the ice, at $x = 0$, passes through that resistance. At the base of
# the ice, $x = s$, the ocean heat flux $q_w$ opposes growth:
#
# $$k \frac{∂T}{∂x}(0, t) = \frac{k_s}{d} \, (T(0, t) - T_s)$$
#
# $$ρL \frac{ds}{dt} = k \frac{∂T}{∂x}(s, t) - q_w$$
#
# Here $k$ is the ice's conductivity and $ρL$ its latent heat per volume. Poorly conducting snow and
# a warm ocean both slow the growth. The temperature at the top of the ice tells the two apart.

# %%
import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import jstefan

jax.config.update("jax_enable_x64", True)

# %% [markdown]
# ## Make a synthetic buoy
#
# The true snow conducts 0.38 W/m/K, the ocean gives 6 W/m², and the ice starts 0.5 m thick.
# Explicit finite differences make the record, and the fit will use the default spectral scheme.
# The thickness gets 1 cm of noise, and the thermistor at the top of the ice 0.2 K.

# %%
rng = np.random.default_rng(0)
dates = pd.date_range("2030-11-01", "2031-03-31")
days = np.arange(dates.size)
spells = np.convolve(rng.normal(0, 2.5, days.size + 9), 0.75 ** np.arange(10), "valid")
surface = pd.Series(-18 - 10 * np.sin(np.pi * days / 170) + spells, dates)
snow = pd.Series(np.interp(days, [0, 40, 44, 100, 103, 150], [8, 9, 14, 15, 21, 22]) / 100, dates)

truth = jstefan.Case(
    jstefan.Snow(snow, surface, 0.38),
    material="sea-ice",
    front_flux=6.0,
    initial=jstefan.Initial(0.5),
    scheme=jstefan.ExplicitEuler(),
).solve()
columns = {
    "snow [cm]": 100 * snow,
    "surface [°C]": surface,
    "ice [cm]": rng.normal(100 * truth.front, 1.0),
    "interface [°C]": rng.normal(truth.wall_temperature, 0.2),
}
pd.DataFrame(columns).round(2).to_csv("synthetic_buoy.csv", index_label="date")

# %% [markdown]
# ## State the problem
#
# `read_dataset` reads the dates, and the units in the file's header. In the `Case`, an `Unknown()`
# stands for each number to find, and takes the [usual prior](../cases.md#unknowns) of that field.
# `forecast_after` hides February and March from the fit, so that they can test it. Print a case to
# check how it understood each input.

# %%
data = jstefan.read_dataset("synthetic_buoy.csv")
case = jstefan.Case(
    wall=jstefan.Snow(data["snow"], data["surface"], conductivity=jstefan.Unknown()),
    material="sea-ice",
    front_flux=jstefan.Unknown(),
    observations={
        "ice": jstefan.Front(data["ice"]),
        "interface": jstefan.Sensor(0.0, data["interface"]),
    },
    forecast_after="2031-01-31",
)
print(case)

# %% [markdown]
# ## Fit it
#
# The first thickness was not given, so it is a third unknown. Each unknown is named by its path in
# the case, and comes with a 95 % band.

# %%
result = case.fit()
print(result)

# %% [markdown]
# The residuals are in m and K, and are as large as the noise that we added. The same fit from the
# command:
#
# ```console
# jstefan fit synthetic_buoy.csv --material sea-ice \
#     --temperature surface --snow-depth snow --front ice --sensor interface@0 \
#     --unknown snow-conductivity,ocean-heat --forecast-after 2031-01-31
# ```

# %%
found = result.to_xarray()
_, axes = plt.subplots(2, sharex=True, figsize=(7, 5), layout="constrained")
panels = [("front", data["ice"] / 100), ("wall_temperature", data["interface"])]
for ax, (name, measured) in zip(axes, panels, strict=True):
    ax.plot(dates, measured, ".", color="0.4", markersize=4, label="Synthetic buoy")
    ax.plot(found.time, found[name], label="Model")
    ax.fill_between(found.time, found[f"{name}_lower"], found[f"{name}_upper"], alpha=0.3)
    ax.axvspan(pd.Timestamp("2031-02-01"), dates[-1], color="0.92", zorder=0, label="Forecast")
axes[0].set(ylabel="Ice thickness (m)", title="A synthetic buoy, fitted up to 31 January")
axes[1].set(xlabel="Date", ylabel="Top of the ice (°C)")
axes[0].legend()
plt.show()  # The model follows the thickness and the temperature, also in the two hidden months.

# %% [markdown]
# ## Compare with the truth

# %%
for name, true, (value, lower, upper) in [
    ("Snow, W/m/K", 0.38, result["wall.conductivity"]),
    ("Ocean, W/m²", 6.0, result["front_flux"]),
    ("Last thickness, m", truth.front[-1], result.forecast.front),
]:
    print(f"{name:18} true {true:.3g}, found {value:.3g} ({lower:.3g} to {upper:.3g})")

# %% [markdown]
# All three bands cover the truth, and in the picture the band is hardly wider than the line. The
# bands are so narrow because the model has exactly the physics that made the record, and the noise
# is independent from day to day. No real buoy is so kind.
#
# ## What could go wrong
#
# - **This forecast knows the weather.** The measured snow and surface temperature drive it, and its
#   band takes the ocean heat flux to stay constant. To let that flux vary, give
#   `front_flux=jstefan.UnknownSeries()`, which widens the band.
# - **A misplaced sensor biases both unknowns.** If the "top of the ice" is really in the snow, move
#   the wall with `wall_offset`, as [for buoy T66](../sea-ice.md#the-top-of-t66s-ice).
# - **The ocean heat flux absorbs missing physics,** such as the heat stored in brine. For that,
#   give `material=jstefan.Material.named("sea-ice", salinity=5)`.
# - **`Snow` melts nothing from above.** For summer, use `Weather`, as for [a lake](lake.md).
#
# [Cases](../cases.md) has the rules for dates, units and unknowns, and [Fitting](../fitting.md)
# says how the noise and the bands are found.
#
# ## A real record
#
# The MOSAiC buoys 2019T58, 2019T66 and 2019T70 measured these four series every six hours through
# the Arctic winter of 2019–20. Preußer et al. processed them (doi 10.1594/PANGAEA.973193), and
# `read_dataset` reads their `.tab` files as they are. Their residuals are mostly model error, so
# their bands are many times wider than here.
# [One winter of three buoys](../sea-ice.md#one-winter-of-three-buoys) has the commands and results.
