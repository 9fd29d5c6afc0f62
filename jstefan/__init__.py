"""The Stefan problem on JAX: from heat flux to melting or freezing front, and back.

A layer grows from a wall at x = 0, and its thickness is the front. There are three verbs:

- `solve` finds the front and the temperatures that a wall drives. A wall is a `Flux`, a
  `Temperature`, `Convection`, `Snow`, `Radiation`, `Heating` or `Weather`.
- `invert` finds the heat flux at the wall from a measured front, with a 95 % band.
- `fit` finds any `Unknown` of a model from measured fronts, temperatures or fluxes.

`material` names the phase that grows, such as "ice" for water that freezes. All is then in m, s,
W/m² and °C, and with no material it is dimensionless. `FarPhase`, `Water`, `Layer`, `Cylinder`,
`Sphere` and `Box` describe other bodies. A `Case` states a whole problem with its dates, units and
unknowns, and `read` and `read_dataset` load measurements. `examples` has exact solutions, `theory`
the operators of the stability theory, and `extend` the base classes.

Inputs and results are pytrees, and every verb works under `jit`, `vmap` and `grad`. With concrete
inputs, bad input raises `InputError` and a doubtful result gives an `AccuracyWarning`. With traced
inputs, check the result's `ok`. Precision follows `jax_enable_x64`.

Examples:
    A month with the surface at −10 °C grows this much ice, in m:

    >>> import numpy as np
    >>> import jstefan
    >>> times = np.linspace(0, 30 * 86400, 31)
    >>> ice = jstefan.solve(jstefan.Temperature(-10.0), times, material="ice")
    >>> print(f"{ice.front[-1]:.2f}")
    0.60

    The flux behind a synthetic record, which is an exact dimensionless front with noise:

    >>> exact, times = jstefan.examples.example_3(), np.linspace(0, 1, 101)
    >>> measured = exact.front(times) + np.random.default_rng(0).normal(0, 0.002, 101)
    >>> estimate = jstefan.invert(times, measured)
    >>> print(f"{estimate.flux[40]:.1f} {exact.flux(times[40]):.1f}")
    0.8 0.8
"""

import importlib
from typing import TYPE_CHECKING, Any

from ._messages import InputError
from ._problem.results import Hooks as _Hooks

if TYPE_CHECKING:
    from . import examples, extend, theory
    from ._batch import batch
    from ._case.case import Case
    from ._compile.cache import enable_cache
    from ._direct.enthalpy.scheme import Enthalpy
    from ._direct.explicit_euler import ExplicitEuler
    from ._direct.floating.scheme import FloatingIce
    from ._direct.plane.scheme import Enthalpy2D
    from ._direct.solution import Solution
    from ._direct.solve import solve
    from ._direct.spectral.scheme import Spectral
    from ._files import Record, read, read_dataset, read_groups
    from ._fitting.fit import fit
    from ._fitting.gauss_newton import GaussNewton
    from ._fitting.gradient_fit import GradientFit
    from ._fitting.ice_observations import IceOff, IceOn, SnowDepth
    from ._fitting.observations import Ablated, Front, Sensor, WallFlux
    from ._fitting.result import Fit
    from ._fitting.unknown_field import UnknownField
    from ._fitting.unknowns import Unknown, UnknownSeries
    from ._inverse.estimate import Estimate
    from ._inverse.invert import invert
    from ._inverse.paper.tikhonov import Tikhonov
    from ._problem.box import Box, Region
    from ._problem.buoyancy import Buoyancy
    from ._problem.far import FarPhase
    from ._problem.field import Field
    from ._problem.functions import Series
    from ._problem.geometry import Cylinder, Sphere
    from ._problem.heating import Heating, Radiation
    from ._problem.inert import Inert
    from ._problem.initial import Initial
    from ._problem.layers import Layer
    from ._problem.material import Material
    from ._problem.melting import Melting
    from ._problem.shapes import Disc, Rectangle
    from ._problem.status import AccuracyWarning, Finding, Status
    from ._problem.walls import Convection, Flux, Snow, Temperature
    from ._problem.water import Water
    from ._problem.weather import Weather

__version__ = "0.3.0"

__all__ = [
    "Ablated",
    "AccuracyWarning",
    "Box",
    "Buoyancy",
    "Case",
    "Convection",
    "Cylinder",
    "Disc",
    "Enthalpy",
    "Enthalpy2D",
    "Estimate",
    "ExplicitEuler",
    "FarPhase",
    "Field",
    "Finding",
    "Fit",
    "FloatingIce",
    "Flux",
    "Front",
    "GaussNewton",
    "GradientFit",
    "Heating",
    "IceOff",
    "IceOn",
    "Inert",
    "Initial",
    "InputError",
    "Layer",
    "Material",
    "Melting",
    "Radiation",
    "Record",
    "Rectangle",
    "Region",
    "Sensor",
    "Series",
    "Snow",
    "SnowDepth",
    "Solution",
    "Spectral",
    "Sphere",
    "Status",
    "Temperature",
    "Tikhonov",
    "Unknown",
    "UnknownField",
    "UnknownSeries",
    "WallFlux",
    "Water",
    "Weather",
    "batch",
    "enable_cache",
    "examples",
    "extend",
    "fit",
    "invert",
    "read",
    "read_dataset",
    "read_groups",
    "solve",
    "theory",
]

# Each name is imported when it is first used: JAX and pandas take a second each.
_HOMES = {
    "._batch": "batch",
    "._compile.cache": "enable_cache",
    "._case.case": "Case",
    "._direct.enthalpy.scheme": "Enthalpy",
    "._direct.explicit_euler": "ExplicitEuler",
    "._direct.floating.scheme": "FloatingIce",
    "._direct.plane.scheme": "Enthalpy2D",
    "._direct.solution": "Solution",
    "._direct.solve": "solve",
    "._direct.spectral.scheme": "Spectral",
    "._files": "Record read read_dataset read_groups",
    "._fitting.fit": "fit",
    "._fitting.gauss_newton": "GaussNewton",
    "._fitting.gradient_fit": "GradientFit",
    "._fitting.ice_observations": "IceOff IceOn SnowDepth",
    "._fitting.observations": "Ablated Front Sensor WallFlux",
    "._fitting.result": "Fit",
    "._fitting.unknown_field": "UnknownField",
    "._fitting.unknowns": "Unknown UnknownSeries",
    "._inverse.estimate": "Estimate",
    "._inverse.invert": "invert",
    "._inverse.paper.tikhonov": "Tikhonov",
    "._problem.buoyancy": "Buoyancy",
    "._problem.box": "Box Region",
    "._problem.far": "FarPhase",
    "._problem.field": "Field",
    "._problem.functions": "Series",
    "._problem.geometry": "Cylinder Sphere",
    "._problem.heating": "Heating Radiation",
    "._problem.inert": "Inert",
    "._problem.initial": "Initial",
    "._problem.layers": "Layer",
    "._problem.material": "Material",
    "._problem.melting": "Melting",
    "._problem.shapes": "Disc Rectangle",
    "._problem.status": "AccuracyWarning Finding Status",
    "._problem.walls": "Convection Flux Snow Temperature",
    "._problem.water": "Water",
    "._problem.weather": "Weather",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'jstefan' has no attribute {name!r}")
    home = next((home for home, names in _HOMES.items() if name in names.split()), None)
    module = importlib.import_module(home or f".{name}", __name__)
    return globals().setdefault(name, getattr(module, name) if home else module)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


# Results and verbs call these functions of higher subpackages, which they may not import.
_HOOKS = {
    "._case.drawing": "plot animate",
    "._case.remarks": "notes",
    "._case.series": "in_si",
    "._case.datasets": "to_xarray",
    "._case.summaries.estimate": "second_range summary",
    "._case.summaries.fit": "fit_summary",
    "._case.verbs": "solve invert",
}


def _find_hook(name: str) -> Any:
    home = next(home for home, names in _HOOKS.items() if name in names.split())
    return getattr(importlib.import_module(home, __name__), name)


_Hooks.find = _find_hook
