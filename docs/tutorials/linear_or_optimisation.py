# %% [markdown]
# # Linear or optimisation
#
# There are two ways to get the wall's heat flux $q$ from a measured front $s$. Does it matter which
# one you take?
#
# **Optimisation** guesses a flux, solves for its front $s_q$, and improves the guess. With samples
# $s_i$ whose noise is $σ$, and a penalty $R$ that stands for the prior, it minimises
#
# $$\sum_i \left(\frac{s_q(t_i) - s_i}{σ}\right)^2 + R(q)$$
#
# **The linear way** is that of Ghanmi, Mani-Aouadi and Triki. Once the front is known, the heat
# equation is linear, and the flux obeys an integral equation of the first kind:
#
# $$\int_0^t N(s(t), 0; t, τ) \, q(τ) \, dτ = g(t)$$
#
# Here $N$ is the heat kernel with its mirror image in the wall, and $g$ follows from the front and
# the initial temperature. On a mesh this is a system $Aq = g$, which needs no solver of the Stefan
# problem. It is ill-conditioned, so it too needs a penalty: Tikhonov regularisation.

# %%
import jax
import matplotlib.pyplot as plt
import numpy as np

import jstefan

jax.config.update("jax_enable_x64", True)

# %% [markdown]
# ## Make a synthetic record
#
# A cold plate draws 250 W/m² from 5 cm of ice, and after 20 hours is turned down to 100 W/m². A
# repeated time in a `Series` makes that jump, which is a hard test for any regularisation. Explicit
# finite differences make the front, and none of the methods below uses them. The thickness is read
# every ten minutes, with 0.5 mm of noise.

# %%
hours = np.linspace(0, 48, 289)
times = 3600 * hours
plate = jstefan.Series(3600 * np.array([0, 20, 20, 48]), [250.0, 250.0, 100.0, 100.0])
truth = jstefan.solve(
    jstefan.Flux(plate),
    times,
    material="ice",
    initial=jstefan.Initial(0.05),
    scheme=jstefan.ExplicitEuler(),
)
measured = np.random.default_rng(0).normal(truth.front, 0.0005)

# %% [markdown]
# ## Invert it in three ways
#
# - `GaussNewton()`, the default, optimises through the solver. It weighs many priors, smooth ones
#   and ones with jumps, by their marginal likelihood.
# - `Tikhonov()` solves the linear equation, with those same priors.
# - `Tikhonov("gcv")` is the textbook form of the linear way. It has one smoothing penalty, whose
#   weight is chosen by generalised cross-validation.
#
# No method is told the noise, the first thickness, or that there is a jump.

# %%
methods = {
    "GaussNewton()": jstefan.GaussNewton(),
    "Tikhonov()": jstefan.Tikhonov(),
    'Tikhonov("gcv")': jstefan.Tikhonov("gcv"),
}
estimates = {
    name: jstefan.invert(times, measured, material="ice", method=method)
    for name, method in methods.items()
}

_, axes = plt.subplots(3, sharex=True, sharey=True, figsize=(7, 5.6), layout="constrained")
for ax, colour, (name, each) in zip(axes, ["C0", "C1", "C2"], estimates.items(), strict=True):
    ax.plot(hours, each.flux, color=colour, label=name)
    ax.fill_between(hours, each.lower, each.upper, color=colour, alpha=0.25, label="95 % band")
    ax.plot(hours, truth.wall_flux, "k--", linewidth=1, label="Truth")
    ax.set(ylabel="Flux (W/m²)", ylim=(0, 480))
    ax.legend(ncols=3, loc="upper right")
axes[0].set_title("Three inversions of one synthetic record")
axes[-1].set_xlabel("Time (h)")
plt.show()  # Two methods with the same priors find the jump, and classical Tikhonov blurs it.

# %% [markdown]
# ## Compare with the truth
#
# We score the first 80 % of the record, since the last of the flux has barely reached the front.
# The misfit is the mean square of the front's residuals, in units of the estimated noise.

# %%
early = hours <= 0.8 * hours[-1]
true = truth.wall_flux[early]
print(f"{'':16} Error  Covered  Misfit")
for name, each in estimates.items():
    error = np.linalg.norm(each.flux[early] - true) / np.linalg.norm(true)
    covered = np.mean((each.lower[early] <= true) & (true <= each.upper[early]))
    print(f"{name:16} {100 * error:3.0f} %  {100 * covered:5.0f} %  {each.misfit:6.1f}")

# %% [markdown]
# **The prior decides the error, and the route hardly matters.** With the same priors, the linear
# equation and the optimisation give nearly the same flux. The classical penalty must be weak enough
# to let the jump through, so it also lets the noise through as waves, and still blurs the jump. All
# three match the front equally well, so a small misfit does not show that a flux is right.
#
# ## Which to take
#
# | Method | Take it |
# |---|---|
# | `GaussNewton()` | By default. It also takes two phases, pipes and capsules |
# | `Tikhonov()` | As a check that shares no solver with the default, for one phase in a slab |
# | `Tikhonov("gcv")`, or a number for λ | To compare with the literature |
# | `GradientFit()` | To optimise by Optax with adjoint gradients, for many hundreds of unknowns |
#
# For a file of your own, one command overlays `GaussNewton()`, `Tikhonov()` and `GradientFit()`:
#
# ```console
# jstefan compare record.csv --material ice
# ```
#
# ## What could go wrong
#
# - **Agreement checks the numerics, and not the physics.** All the methods share the material and
#   the model of conduction, so a wrong latent heat misleads them all alike.
# - **One record ranks nothing.** A clean jump suits a prior that has jumps. On a smooth flux the
#   classical rules come much closer.
#
# [Linear or optimisation?](../comparison.md) measures all the methods on many fluxes and seeds, and
# [Theory](../theory.md) shows why the problem is ill-posed.
