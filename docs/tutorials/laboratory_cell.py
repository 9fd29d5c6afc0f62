# %% [markdown]
# # A laboratory cell
#
# A cell of lauric acid, 50 mm wide and 120 mm high, starts at 25 °C. One side wall is kept at
# 70 °C, and a photograph every ten minutes gives the melt fraction. How long would the cell take to
# melt with that wall at 60 °C?
#
# Conduction alone is far too slow to explain such a cell, because the melt rises along the hot wall
# and carries heat to the front. jstefan solves no flow. `Buoyancy` instead raises the melt's
# conductivity $k$ by a Nusselt correlation. For a melt of width $s$, from the onset of convection
# until half of the cell is molten,
#
# $$\frac{k_{\text{eff}}}{k} ≈ 0.27 \, γ \, \text{Ra}^{1/4} \frac{s}{H}$$
#
# $$\text{Ra} = \frac{g β (T_w - T_m) H^3}{ν α}$$
#
# Here $H$ is the height, $T_w$ the wall's temperature and $T_m$ the melting point. The melt has the
# expansion $β$, the kinematic viscosity $ν$ and the diffusivity $α$. The factor $γ$ is `strength`,
# which is 1 for the published correlation. We fit it to one run, and then predict another.

# %%
import jax
import matplotlib.pyplot as plt
import numpy as np

import jstefan

jax.config.update("jax_enable_x64", True)

# %% [markdown]
# ## Describe the cell
#
# `material` is the phase that grows, which is the melt. The cold solid is the far phase: `None`
# takes the material's own solid, and its far end is insulated. A laboratory needs no dates, so the
# times are in seconds.

# %%
width, minutes = 0.05, np.arange(0, 501, 10)


def cell(wall, strength, times=60.0 * minutes, **more):
    return jstefan.Case(
        jstefan.Temperature(wall),
        times,
        material="lauric-acid",
        far=jstefan.FarPhase(None, 25.0, length=width),
        initial=jstefan.Initial(0.0),
        buoyancy=jstefan.Buoyancy(height=0.12, strength=strength),
        **more,
    )


# %% [markdown]
# ## Make a synthetic run
#
# The true cell convects with a strength of 0.8. The enthalpy scheme makes the record, and the fit
# will use the spectral scheme. The photographs cover three hours, and are read to ±0.02.

# %%
truth = {wall: cell(wall, 0.8, scheme=jstefan.Enthalpy()).solve() for wall in (70.0, 60.0)}
seen = (minutes > 0) & (minutes <= 180)
fraction = np.random.default_rng(0).normal(truth[70.0].melt_fraction[seen], 0.02)

# %% [markdown]
# ## Fit the strength
#
# A melt fraction times the width is the mean thickness of the melt, which is a `Front`. We know the
# reading error, so we give it as `noise`. The prior of the strength is 1 ± 0.3.

# %%
melt = jstefan.Front(60.0 * minutes[seen], width * fraction, noise=0.02 * width)
result = cell(70.0, jstefan.Unknown(), 60.0 * minutes[:19], observations={"melt": melt}).fit()
strength = result["buoyancy.strength"]
print("Strength {:.2f} (95 % band {:.2f} to {:.2f})".format(*strength))

# %% [markdown]
# ## Predict the cooler run
#
# With one unknown, solving at both ends of its band gives the band of a prediction. A strength of 0
# leaves conduction alone.

# %%
plt.figure(figsize=(7, 4.6), layout="constrained")
plt.plot(minutes[seen], fraction, "ko", markersize=4, label="Synthetic run at 70 °C", zorder=3)
for wall, label in (70.0, "Fitted, 70 °C"), (60.0, "Predicted, 60 °C"):
    best, weak, strong = (cell(wall, each).solve().melt_fraction for each in strength)
    plt.plot(minutes, best, label=label)
    plt.fill_between(minutes, weak, strong, alpha=0.3)
plt.plot(minutes, truth[60.0].melt_fraction, "k--", linewidth=1, label="Truth, 60 °C")
conduction = cell(70.0, 0.0).solve()
plt.plot(minutes, conduction.melt_fraction, ":", color="0.4", label="Conduction alone, 70 °C")
plt.gca().set(xlabel="Time (min)", ylabel="Melt fraction", title="A synthetic cell of lauric acid")
plt.legend(loc="lower right")
plt.show()  # The melt fraction at two wall temperatures rises far faster than by conduction alone.

# %% [markdown]
# ## Compare with the truth
#
# `time_to` gives the moment at which the front gets to a thickness. We ask for 95 % of the width,
# since the last solid lingers.

# %%
best, late, soon = (cell(60.0, each).solve().time_to(0.95 * width) / 60 for each in strength)
print(f"95 % molten at 60 °C after {best:.0f} min ({soon:.0f} to {late:.0f})")
print(f"In truth after {truth[60.0].time_to(0.95 * width) / 60:.0f} min")

# %% [markdown]
# Both bands cover the truth, and the prediction is about 2 % late. But the same correlation made
# the record, so this tests the fit and the schemes, and not the correlation. Only a real cell can
# test that.
#
# The command makes such a prediction too, here with the true strength:
#
# ```console
# jstefan solve --material lauric-acid --temperature 60 \
#     --far-temperature 25 --far-length 5cm \
#     --buoyancy height=12cm,strength=0.8 --until-front 47.5mm
# ```
#
# ## What could go wrong
#
# - **The model gives how much has melted, and not where.** A real front is far ahead at the top,
#   and the model's temperatures in the melt are only means. Do not fit thermocouples in the melt.
# - **The strength absorbs other errors,** such as heat lost to the room or a wrong melting point.
#   It may then not carry over to another wall temperature, so measure a second run if you can.
# - **A correlation has a range.** A solution's `notes` say when the Rayleigh number is outside it.
#   For a cell that is heated from below, give `heated="below"`.
#
# [Convection in the melt](../surfaces.md#convection-in-the-melt) has all the correlations, and
# [Materials](../materials.md#your-own-material) shows how to give a material of your own.
#
# ## A real record
#
# Kamkari et al. (2014) melted a cell of this size at three wall temperatures, from the side and
# from below. [thermalbench](https://github.com/Saxambh/thermalbench) has the melt fractions, as
# read off their figures. [A measured cell](../surfaces.md#a-measured-cell) makes this page's fit
# and prediction on them.
