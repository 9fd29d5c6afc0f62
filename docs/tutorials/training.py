# %% [markdown]
# # Training through the solver
#
# A self-regulating heater melts a block of octadecane from above, so the melt does not convect. The
# heater's power falls as it gets hot, by a law that we do not know. Can a neural network learn that
# law from the thickness of the melt alone, with no measured power or temperature?
#
# The network $q_θ$, with weights $θ$, is the boundary condition at the wall:
#
# $$-k \frac{∂T}{∂x}(0, t) = q_θ(T(0, t))$$
#
# The solver turns that law into a front $s_θ(t)$. The loss compares that front with $N$
# measurements $s_i$, whose noise is $σ$:
#
# $$J(θ) = \frac{1}{N} \sum_i \left(\frac{s_θ(t_i) - s_i}{σ}\right)^2$$
#
# `solve` is a pure JAX function, so `jax.grad` gives the gradient of $J$ in reverse mode, which is
# the discrete adjoint. The heat equation is solved at every step, and is no penalty in the loss.

# %%
import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import optax

import jstefan

jax.config.update("jax_enable_x64", True)

# %% [markdown]
# ## Make a synthetic run
#
# `Heating` takes any function of the time and the wall's temperature, and gives the heat into the
# body in W/m². The enthalpy scheme makes two hours of record, and the training will use the
# spectral scheme. The thickness is read every two minutes, with 0.05 mm of noise.

# %%
times, noise = np.linspace(0, 7200, 61), 5e-5


def true_law(temperature):
    return 800 * jax.nn.sigmoid((55 - temperature) / 6)


heater = jstefan.Heating(lambda t, temperature: true_law(temperature))
truth = jstefan.solve(heater, times, material="octadecane", scheme=jstefan.Enthalpy())
measured = np.random.default_rng(0).normal(truth.front, noise)

# %% [markdown]
# ## Put the solver in a loss
#
# The network has one hidden layer of eight units. Its input and output are scaled to be near 1, and
# `softplus` keeps the power positive. The wall simply closes over the weights, so a network from
# Equinox or Flax works in the same way.
#
# The default scheme is far more accurate than this record needs. A small one with fixed steps makes
# training cheaper. [`solution.tuned`](../tuning.md) can find such a scheme for you.

# %%
scheme = jstefan.Spectral(modes=8, stages=3, steps=24, tolerance=1e-4)


def network(weights, temperature):
    scaled = (jnp.asarray(temperature)[..., None] - 50) / 20
    hidden = jnp.tanh(scaled * weights["in"] + weights["bias"])
    return 500 * jax.nn.softplus(jnp.sum(hidden * weights["out"], axis=-1) + weights["level"])


def loss(weights):
    wall = jstefan.Heating(lambda t, temperature: network(weights, temperature))
    solution = jstefan.solve(wall, times, material="octadecane", scheme=scheme)
    return jnp.mean(((solution.front - measured) / noise) ** 2), solution.ok


# %% [markdown]
# ## Train
#
# This is an ordinary Optax loop. Each network starts as a constant 350 W/m². Training gives no
# band, so we train four networks from different random weights, to see where they disagree. Under
# `jit` a failed solve raises nothing, so the loss also returns `ok`.

# %%
steps = 500
optimiser = optax.adam(optax.cosine_decay_schedule(0.05, steps), b2=0.95)


@jax.jit
def step(weights, state):
    (value, ok), gradient = jax.value_and_grad(loss, has_aux=True)(weights)
    updates, state = optimiser.update(gradient, state)
    return optax.apply_updates(weights, updates), state, value, ok


trained, histories = [], []
for seed in range(4):
    slopes, biases = np.random.default_rng(seed).normal(size=(2, 8))
    weights = {"in": slopes, "bias": biases, "out": np.zeros(8), "level": np.zeros(())}
    state, history = optimiser.init(weights), []
    for _ in range(steps):
        weights, state, value, ok = step(weights, state)
        history.append(float(value))
    print(f"Network {seed}: loss {value:.1f}, ok: {ok}")
    trained.append(weights)
    histories.append(history)

# %% [markdown]
# A loss near 1 means that the front is matched to within its noise. A loss far below 1 would mean
# that the network has learnt the noise too.
#
# ## Compare with the truth

# %%
degrees = np.linspace(20, 90, 141)
laws = np.array([network(weights, degrees) for weights in trained])
coolest, hottest = truth.wall_temperature.min(), truth.wall_temperature.max()
_, (top, bottom) = plt.subplots(2, figsize=(7, 5.6), height_ratios=[2, 1], layout="constrained")
top.axvspan(coolest, hottest, color="0.92", label="Temperatures that the run reached")
top.plot(degrees, laws.T, color="C0", label=["Four networks", None, None, None])
top.plot(degrees, true_law(degrees), "k--", label="True law")
top.set(xlabel="Temperature of the heater (°C)", ylabel="Power (W/m²)")
top.set_title("A heater's law, learnt from a synthetic front")
top.legend()
bottom.semilogy(np.transpose(histories), color="C0", linewidth=0.8)
bottom.set(xlabel="Step of Adam", ylabel="Loss")
plt.show()  # The learnt laws follow the true one where the run went, and the losses fall to 1.

misses = np.abs(laws - true_law(degrees))
reached = (coolest <= degrees) & (degrees <= hottest)
print(
    f"From {coolest:.0f} to {hottest:.0f} °C, the mean miss is {misses[:, reached].mean():.0f} W/m²"
)

# %% [markdown]
# Where the run went, the networks find the law to about 10 W/m², on a power of up to 800. Beyond
# that range the data say nothing. The true heater switches off when it is hot, but all four
# networks level off above 100 W/m², and they agree with each other while they do so.
#
# ## What could go wrong
#
# - **Agreement between networks is no band,** as the picture shows. If a formula with a few numbers
#   will do, [`fit`](../fitting.md) finds those numbers with a band.
# - **The network absorbs every error of the model.** A wrong conductivity would stretch the law
#   along the temperature axis, and the loss would be just as low.
# - **A fixed scheme cannot refine itself.** If training moves to a harder problem, `ok` turns
#   false. Give the scheme more `steps` or `modes`.
# - **The law must be smooth in the temperature,** so prefer `tanh` to `relu`.
#
# [Machine learning](../machine-learning.md) has more examples, and
# [Performance](../performance.md#batches) shows how to train on batches of runs.
#
# ## A real record
#
# [A hybrid model of a lake](../machine-learning.md#a-hybrid-model-of-a-lake) trains a network in
# this way, as a correction to the surface's heat balance. Its data are the weather and the ice of
# Sparkling Lake, from NLDAS and the North Temperate Lakes LTER (GitHub `GLEON/glmtools`).
