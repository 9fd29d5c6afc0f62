# %% [markdown]
# # A fin
#
# Wax stores much heat but conducts it badly, so a heat store has metal fins. How much faster does
# the wax melt with a fin, and how long should a fin of a given amount of metal be?
#
# The front curves around the fin, so the problem has two dimensions. jstefan solves for the heat
# content $H$ per volume, in the wax and in the metal alike:
#
# $$\frac{∂H}{∂t} = ∇ · (k ∇T), \quad H = ρc \, (T - T_m) + ρL f$$
#
# Here $k$ is the conductivity, $ρc$ the heat capacity and $ρL$ the latent heat per volume. The
# liquid fraction $f$ jumps from 0 to 1 at the melting point $T_m$. The metal has no latent heat.

# %%
import jax
import matplotlib.pyplot as plt
import numpy as np

import jstefan

jax.config.update("jax_enable_x64", True)

# %% [markdown]
# ## Describe the store
#
# The store is synthetic, with round properties like those of paraffin and aluminium. Its fins stand
# in a row on a hot wall. By symmetry we need only the strip from the middle of one fin, at $y = 0$,
# to halfway to the next, at $y = 5$ mm. The sides of a `Box` are insulated unless you say
# otherwise, which is just what symmetry asks for.
#
# The wax starts 5 K below its melting point, and the wall at $x = 0$ is kept 20 K above it.

# %%
wax = jstefan.Material(0.2, 800.0, 2000.0, 200e3, melting_temperature=40.0)
metal = jstefan.Inert(conductivity=200.0, density=2400.0, specific_heat=1000.0)
times = np.linspace(0, 420, 29)


def store(length, thickness, scheme=None):
    fin = jstefan.Region(jstefan.Rectangle((0, 0), (length, thickness)), metal)
    return jstefan.solve(
        jstefan.Temperature(60.0),
        times,
        material=wax,
        far=jstefan.FarPhase(wax, 35.0),
        geometry=jstefan.Box((0.02, 0.005), regions=[fin]),
        scheme=scheme,
    )


solution = store(0.015, 0.0005)
print(f"ok: {solution.ok}, with an estimated error of {100 * solution.error:.1f} %")

# %% [markdown]
# A solve has no band. Its `error` comes from a second solve with half the cells and steps.
#
# ## Look at the melt
#
# Each call of `temperature` solves again, so ask for all points and times at once. For a quick
# look there are also `solution.plot()` and `solution.animate("melt.gif")`.

# %%
x, y, moments = np.linspace(0, 20, 201), np.linspace(0, 5, 101), np.array([60.0, 180.0, 420.0])
fields = solution.temperature((x / 1000, y[:, None] / 1000), moments[:, None, None])
figure, axes = plt.subplots(3, sharex=True, figsize=(7, 5.2), layout="constrained")
for ax, moment, field in zip(axes, moments, fields, strict=True):
    colours = ax.pcolormesh(x, y, field, cmap="inferno", vmin=35, vmax=60)
    ax.contour(x, y, field, [40.2], colors="cyan")  # Just above the melting point.
    ax.add_patch(plt.Rectangle((0, 0), 15, 0.5, facecolor="0.7", edgecolor="k"))
    ax.set(ylabel="y (mm)", aspect="equal", xlim=(0, 20), ylim=(0, 5))
    ax.text(19.7, 4.2, f"{moment:.0f} s", color="white", ha="right")
axes[0].set_title("A synthetic store: the fin in grey, and the front in cyan")
axes[-1].set_xlabel("Distance from the wall, x (mm)")
figure.colorbar(colours, ax=axes, label="Temperature (°C)")
plt.show()  # At three times, the melt spreads from the wall and from the fin into the cold wax.

# %% [markdown]
# ## Compare with the truth
#
# This problem has no exact solution, but it is one of jstefan's
# [reference cases](../two-dimensions.md#accuracy), whose values come from a much finer grid. With
# no fin, the two-phase Neumann solution is exact until the heat reaches the far side. It takes the
# Stefan numbers $c \, ΔT / L$ of the melt and of the solid, and $αt$ as its time, where $α = k/ρc$.

# %%
bare = jstefan.examples.two_phase_neumann(0.2, 0.05).front(wax.diffusivity * moments) / 0.02
molten = np.interp(moments, times, solution.melt_fraction)
for row in zip(moments, molten, [0.300, 0.530, 0.789], bare, strict=True):
    print("{:3.0f} s: melt fraction {:.3f}, reference {:.3f}, with no fin {:.2f}".format(*row))

# %% [markdown]
# The default grid is within about 0.001 of the reference. The fin takes under a tenth of the
# volume, and makes the melt fraction nearly four times as large.
#
# ## Find the best length
#
# For a given amount of metal, a longer fin reaches more wax, but is thinner and so cooler at its
# tip. The solver can be differentiated by the fin's corners. So `jax.value_and_grad` gives the melt
# fraction and its slope by the length, which is what an optimiser needs. A coarser grid will do
# here. Under `jit` nothing is raised or warned of, so we return `ok` too.

# %%
coarse = jstefan.Enthalpy2D((32, 24), steps=40, tolerance=0.05)


def melted(length, area):
    design = store(length, area / length, coarse)
    return design.melt_fraction[-1], design.ok


with_slope = jax.jit(jax.value_and_grad(melted, has_aux=True))
lengths, reach = np.arange(5.0, 20.0, 2.0), np.array([-0.7, 0.7])
plt.figure(figsize=(7, 4.4), layout="constrained")
for area, colour in (7.5, "C0"), (0.5, "C1"):
    runs = [with_slope(length / 1000, area / 1e6) for length in lengths]
    values, oks, slopes = np.array([jax.tree.leaves(run) for run in runs]).T
    plt.plot(lengths, values, "o", color=colour, label=f"{area} mm² of metal")
    plt.plot(lengths + reach[:, None], values + slopes * reach[:, None] / 1000, color=colour)
    print(f"{area} mm²: the best length tried is {lengths[values.argmax()]:.0f} mm, ok: {all(oks)}")
plt.gca().set(xlabel="Length of the fin (mm)", ylabel="Melt fraction after 420 s")
plt.legend(title="Synthetic designs, with slopes by jax.grad")
plt.show()  # The melt fraction against the fin's length, with a tangent at each point.

# %% [markdown]
# Each short line is the slope from `jax.grad`, and it follows the points. With 7.5 mm² of metal in
# the strip, the fin stays hot to its tip, and should reach nearly across the box. With 0.5 mm² it
# is a foil, and the slope changes sign between 13 and 15 mm.
#
# ## What could go wrong
#
# - **The melt does not flow.** In wider gaps it convects, and the wax melts sooner than here.
#   `Buoyancy` works only in one dimension, as in [a laboratory cell](laboratory_cell.md).
# - **The fin touches the wall perfectly.** Model a poor joint as a thin `Region` of its own.
# - **An optimiser can exploit a coarse grid.** Solve the final design again on a fine one.
#
# [Two dimensions](../two-dimensions.md) has pipes, fits and inversions in a box, and a
# [case file](../two-dimensions.md#cases) of a fin. Save that as `fin.toml`, and the command
# solves and draws it:
#
# ```console
# jstefan run fin.toml
# ```
#
# [Designing a fin](../two-dimensions.md#designing-a-fin) lets Optax shape a fork of six rectangles.
