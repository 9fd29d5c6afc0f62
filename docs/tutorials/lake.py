# %% [markdown]
# # A lake through the year
#
# You have a lake's daily air temperature and snowfall. For a few winters you also have the dates on
# which it froze over and cleared, and some drilled thicknesses. Can a model that is fitted to those
# winters predict others, and what would 2 K of warming do?
#
# `Weather` gives the heat flux into the surface, whose temperature is $T$:
#
# $$q = (1 - a) S + ε (L_a - σT^4) + h (T_a - T) + q_e$$
#
# The terms are sunlight $S$ with the albedo $a$, long-wave radiation, exchange with the air at
# $T_a$, and evaporation. Radiation that you do not give is estimated from the latitude and the air.
# `Water` is a well-mixed layer of depth $D$, which cools until it freezes over:
#
# $$ρ_w c_w D \frac{dT}{dt} = q$$
#
# The ice then grows under its snow, and in spring it melts from both sides. So the depth sets the
# date of ice-on, and the snow that stays on the ice sets the thickness. We fit those two.

# %%
import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import jstefan

jax.config.update("jax_enable_x64", True)

# %% [markdown]
# ## Make a synthetic lake
#
# Five years of synthetic weather start in July, when the lake is open. Snowfall is given as water,
# and its `units` attribute says in which unit.

# %%
rng = np.random.default_rng(0)
dates = pd.date_range("2030-07-01", "2035-06-30")
spells = np.convolve(rng.normal(0, 2.0, dates.size + 29), 0.85 ** np.arange(30), "valid")
air = pd.Series(3 + 15 * np.cos(2 * np.pi * (dates.day_of_year - 200) / 365) + spells, dates)
snowfall = (air < 0) * rng.exponential(1.0, dates.size)
snowfall.attrs["units"] = "mm/day"


def lake(air, depth, snow_share, **more):
    weather = jstefan.Weather(air, latitude=58.0, snowfall=snowfall, snow_share=snow_share)
    return jstefan.Case(weather, material="ice", far=jstefan.Water(depth, 17.0), **more)


# %% [markdown]
# The true lake is 5 m deep, and the wind leaves half of the snow on its ice. Only one scheme,
# `FloatingIce`, solves this model, so the record comes from that scheme with much finer steps and
# layers than the fit has. The thickness is drilled every three weeks with 2 cm of noise, and the
# dates have 2 days of noise.

# %%
fine = jstefan.FloatingIce(layers=16, step=3600.0)
truth = lake(air, 5.0, 0.5, scheme=fine).solve().to_xarray()
drilled = truth.front.to_series()[::21].loc[lambda ice: ice > 0.1]
drilled += rng.normal(0, 0.02, drilled.size)
ice_on, ice_off = (
    (truth[name].to_index() + pd.to_timedelta(rng.normal(0, 2, 5), "D")).round("D")
    for name in ("ice_on", "ice_off")
)

# %% [markdown]
# ## Fit three winters
#
# An `Unknown()` takes its [usual prior](../floating-ice.md#the-weather): 8 m ± 60 % for the depth,
# and 0.8 ± 0.25 for the snow's share. The last two winters are hidden from the fit.
#
# Snow acts in two ways. A little of it insulates the ice and keeps it thin. A heavy load sinks the
# ice, floods, and freezes into more ice. So two amounts of snow can give much the same thickness,
# and the misfit has [several minima](../floating-ice.md#several-minima). The fit starts three times
# by itself, and keeps the lowest. It helps to state the drill's `noise`, since the misses of a
# wrong minimum cannot then pass for noise.

# %%
seen = {
    "ice": jstefan.Front(drilled, noise=0.02),
    "on": jstefan.IceOn(ice_on),
    "off": jstefan.IceOff(ice_off),
}
unknowns = jstefan.Unknown(), jstefan.Unknown()
result = lake(air, *unknowns, observations=seen, forecast_after="2033-07-01").fit()
print(f"ok {result.ok}, RMS residual {result.scores['ice'].rms:.3f} m")
for name in result.names:
    print("{:16} {:.2f} (95 % band {:.2f} to {:.2f})".format(name, *result[name]))

# %% [markdown]
# The residuals are about the size of the noise. Now score the fit on the hidden winters.

# %%
misses = {name: score.rms for name, score in result.held_out.items()}
print("RMS miss: {ice:.3f} m, ice-on {on:.1f} days, ice-off {off:.1f} days".format(**misses))

found = result.to_xarray()
_, (top, bottom) = plt.subplots(2, sharex=True, figsize=(7, 4.8), height_ratios=[1, 2])
top.plot(air, color="0.4", linewidth=0.6)
top.set(ylabel="Air (°C)", title="A synthetic lake, fitted to its first three winters")
bottom.plot(found.time, found.front, label="Model")
bottom.fill_between(found.time, found.front_lower, found.front_upper, alpha=0.3)
bottom.plot(drilled, "k.", label="Drilled")
bottom.plot(ice_on.union(ice_off), np.zeros(10), "^", color="C1", label="Ice-on, ice-off")
bottom.axvspan(pd.Timestamp("2033-07-01"), dates[-1], color="0.92", zorder=0, label="Hidden")
bottom.set(xlabel="Date", ylabel="Ice thickness (m)", ylim=(-0.04, 1.1))
bottom.legend(ncols=4, loc="upper center")
plt.tight_layout()
plt.show()  # Five winters of modelled ice pass through the drilled thicknesses and the dates.

# %% [markdown]
# ## Warm it, and compare with the truth
#
# Now run the fitted lake and the true one under air that is 2 K warmer, with the same snowfall.


# %%
def season(air, depth, snow_share, **more):
    solution = lake(air, depth, snow_share, **more).solve()
    return np.nanmean(solution.ice_off - solution.ice_on) / 86400


fitted = result["far.depth"].value, result["wall.snow_share"].value
for warming in 0, 2:
    days, true_days = season(air + warming, *fitted), season(air + warming, 5.0, 0.5, scheme=fine)
    print(f"+{warming} K: {days:.0f} days of ice a winter, and in truth {true_days:.0f}")

# %% [markdown]
# The bands cover the true share of 0.5 and the true depth of 5 m. The fit predicts the hidden
# winters to within their noise, and the loss of about 16 days of ice to within a day or so.
#
# ## What could go wrong
#
# - **This is no lake model.** It has no stratification, rain or break-up by wind. The fitted depth
#   is that of a mixed layer, and need not be the lake's own.
# - **Some unknowns do the same job.** From the air's temperature alone, the depth and the exchange
#   `coefficient` can hardly be told apart. The fit warns of such a pair: fix one of the two.
# - **Three starts are no global search.** If the residuals are well above the noise, fit again from
#   other guesses, such as `Unknown(0.3)` for the share.
# - **A few winters are easily overfitted.** Fit few numbers, keep their priors, and hide some
#   winters. `case.solve()` runs the priors' guesses, which is the score to beat.
#
# [Floating ice](../floating-ice.md) has the whole model, and its other inputs and results.
#
# ## A real record
#
# Sparkling Lake, Wisconsin, has daily weather for 1979 to 2015 from NLDAS, with thicknesses and ice
# dates from the North Temperate Lakes LTER (GitHub `GLEON/glmtools`). Pyhäjärvi, Finland, has air
# temperature, snowfall and thicknesses for 1990 to 2023 (Fregona et al., GitHub
# `spiccolroaz/air2water-ice`). On both, the misses are several times those here, and
# the priors' guesses do about as well as a fit.
# [Whole years of two lakes](../sea-ice.md#whole-years-of-two-lakes) has the scores, and the same
# kind of fit as one `jstefan fit` command.
