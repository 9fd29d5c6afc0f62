"""`Initial`: the state of the layer at the first time."""

from typing import Any

import numpy as np

from .._messages import InputError
from .arrays import as_floats, require_finite
from .callables import as_function
from .pending import is_labelled, waits
from .pytree import pytree


@pytree
class Initial:
    r"""The layer's thickness and temperature at the first of the `times`.

    $$s(t_0) = s_0, \qquad T(x, t_0) = T_0(x)$$

    for $0 ≤ x ≤ s_0$. Give it as `initial`. The temperature beyond the front belongs to `FarPhase`.
    With `material=None` both are dimensionless, and $T_0$ is 0 or more.

    Args:
        front: $s_0$, the thickness, in m. In a `Box` it may be a function of $y$, and in a `Case`
            an `Unknown`. With the default, None, `solve` starts with no layer and `invert`
            estimates the thickness.
        temperature: $T_0$, in °C. A number, or a function or `Series` of the distance from the wall
            in m, and in a `Box` a function of $x$ and $y$. It must be on the layer's side of the
            melting point. The default, None, is the steady profile that matches the wall at the
            start, which in a slab is linear. `invert` lets the data adjust that profile.

    Examples:
        Ice that is 0.5 m thick grows to this in a month with its surface at −10 °C, in m:

        >>> import numpy as np
        >>> import jstefan
        >>> times = np.linspace(0, 30 * 86400, 31)
        >>> wall, start = jstefan.Temperature(-10.0), jstefan.Initial(0.5)
        >>> ice = jstefan.solve(wall, times, initial=start, material="ice")
        >>> print(f"{ice.front[-1]:.2f}")
        0.78
    """

    front: Any = None
    temperature: Any = None

    def __post_init__(self) -> None:
        if waits(self, is_labelled):
            return
        if callable(self.front):
            self.__dict__["front"] = as_function(self.front, "Initial.front")
        elif self.front is not None:
            front = as_floats(self.front, "Initial.front")
            require_finite(front, "Initial.front")
            if front.ndim:
                raise InputError(
                    f"`Initial.front` has shape {front.shape}. Give one thickness; for many "
                    "problems at once, use jax.vmap or jstefan.batch."
                )
            if isinstance(front, np.ndarray) and front < 0:
                raise InputError(
                    f"`Initial.front` is {front:g}, a negative thickness. Give the distance from "
                    "the wall to the front, 0 or more."
                )
            self.__dict__["front"] = front
        if self.temperature is not None:
            self.__dict__["temperature"] = as_function(self.temperature, "Initial.temperature")

    def require_flat(self) -> None:
        """Raise `InputError` if `front` varies along the wall, which only a `Box` allows."""
        if callable(self.front):
            raise InputError(
                "`Initial.front` is a function, so it varies along the wall. Give one thickness, "
                "or `geometry=jstefan.Box(...)`."
            )
