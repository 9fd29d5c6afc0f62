"""The base classes for a wall, scheme, unknown, observation or method of your own.

- `Wall`: a linear boundary condition. Define `scaled`, and `condition`, which returns a
  `Condition`.
- `Scheme`: a discretisation of the direct problem. Define `integrate`, which returns a
  `Trajectory`.
- `Unknown`: a prior for a fit. Override `transform`.
- `Observation`: a kind of measurement for a fit. Define `predict`.
- `Method`: an algorithm for an inversion or a fit. Define `linearise` and `move`.

Decorate each subclass with `pytree`, and mark with `static` the fields that are not numbers.

Examples:
    A wall whose flux is an electric power times an efficiency:

    >>> from jstefan import extend
    >>> @extend.pytree
    ... class Heater(extend.Wall):
    ...     power: float
    ...     efficiency: float
    ...     wrong_sign = "The power is negative. Give 0 or more."
    ...
    ...     def scaled(self, scales):
    ...         power, efficiency = self.signals
    ...         return Heater(scales.signal(power, scales.flux), scales.signal(efficiency, 1.0))
    ...
    ...     def condition(self, power, efficiency):
    ...         return extend.Condition(0.0, 1.0, power * efficiency)
    >>> print(Heater(500.0, 0.5).at(0.0).drive)
    250.0
"""

from ._direct.scheme import Scheme, Trajectory
from ._fitting.loop import Method
from ._fitting.observations import Observation
from ._fitting.unknowns import Unknown
from ._problem.pytree import pytree, static
from ._problem.walls import Condition, Wall

__all__ = [
    "Condition",
    "Method",
    "Observation",
    "Scheme",
    "Trajectory",
    "Unknown",
    "Wall",
    "pytree",
    "static",
]
