"""Runs the library as on a release of JAX that has renamed all its private interfaces.

python blocked_program.py untested|off callables|verbs FOLDER
"""

import builtins
import importlib
import pkgutil
import sys
import types
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

HIDDEN = ("core", "extend", "interpreters", "experimental", "lib", "_src")
TIMES = np.linspace(0, 1, 11)


def block_for_jstefan():
    """JAX itself and other libraries still need these names."""
    real_import = builtins.__import__

    def is_ours(scope):
        return (scope or {}).get("__name__", "").startswith("jstefan")

    def guarded_import(name, scope=None, local=None, names=(), level=0):
        wanted = {".".join(f"{name}.{each}".split(".")[:2]) for each in names or [""]}
        hidden = name.startswith("jaxlib") or wanted & {f"jax.{each}" for each in HIDDEN}
        if hidden and is_ours(scope):
            raise ImportError(f"{name} is blocked.")
        return real_import(name, scope, local, names, level)

    class Guarded(types.ModuleType):
        def __getattribute__(self, name):
            if name in HIDDEN and is_ours(sys._getframe(1).f_globals):
                raise AttributeError(f"jax.{name} is blocked.")
            return super().__getattribute__(name)

    builtins.__import__, jax.__class__ = guarded_import, Guarded
    for code in "from jax.extend.core import Primitive", "import jax; jax.core":
        try:
            exec(code, {"__name__": "jstefan.probe"})
        except (ImportError, AttributeError):
            continue
        raise AssertionError(f"{code} is not blocked.")


def callables(jstefan, folder):
    for module in pkgutil.iter_modules(importlib.import_module("jstefan._compile").__path__):
        if module.name != "internals":
            importlib.import_module(f"jstefan._compile.{module.name}")
    assert all(callable(getattr(jstefan, name)) for name in ("solve", "invert", "fit", "batch"))

    value, values, walls = jax.jit(lambda wall: wall.flux(0.6)), np.ones(11), []
    for level in 1.0, 2.0:
        values[:] = level
        walls.append(jstefan.Flux(lambda t: level * jnp.interp(t, TIMES, values)))  # noqa: B023
    values[:] = level = 9.0
    assert [value(wall) for wall in walls] == [1, 4]

    def wall_at(level):
        return jstefan.Flux(lambda t: level * jax.nn.relu(t))

    np.testing.assert_allclose(jax.grad(lambda level: value(wall_at(level)))(2.0), 0.6)
    for mapped in jax.vmap, jstefan.batch:
        np.testing.assert_allclose(jax.vmap(value)(mapped(wall_at)(TIMES)), 0.6 * TIMES)
    total = jax.grad(lambda weight: jnp.sum(jstefan.batch(lambda x: weight * x)(TIMES)))
    np.testing.assert_allclose(total(2.0), 5.5)


def verbs(jstefan, folder):
    assert jstefan.enable_cache(folder) == folder
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    exact, scheme = jstefan.examples.example_3(), jstefan.Spectral(8, 1e-4, steps=6, stages=3)
    fronts = np.asarray(exact.front(TIMES))

    def model(factor):
        wall = jstefan.Flux(lambda t: factor * exact.flux(t))
        return jstefan.solve(wall, TIMES, initial=exact.initial, scheme=scheme)

    np.testing.assert_allclose(model(1.0).front, fronts, rtol=1e-4)
    np.testing.assert_allclose(jstefan.batch(model)(np.ones(3)).front, [fronts] * 3, rtol=1e-4)
    estimate = jstefan.invert(TIMES, fronts, initial=exact.initial, noise=1e-4)
    np.testing.assert_allclose(estimate.flux[2:7], exact.flux(TIMES[2:7]), rtol=0.05)
    unknowns = {"factor": jstefan.Unknown(1.3, positive=True)}
    result = jstefan.fit(model, unknowns, {"front": jstefan.Front(TIMES, fronts, 1e-3)})
    np.testing.assert_allclose(result["factor"].value, 1, rtol=1e-2)
    assert estimate.ok and result.ok and any((folder / "jax").iterdir())


if __name__ == "__main__":
    how, work, folder = sys.argv[1:]
    if how == "untested":
        jax.__version__ = "0.99.0"
    block_for_jstefan()
    jax.config.update("jax_enable_x64", True)
    {"callables": callables, "verbs": verbs}[work](importlib.import_module("jstefan"), Path(folder))
    assert not [name for name in sys.modules if name.startswith("jstefan._compile.internals")]
    print(f"{work}: right")
