"""Keeps a custom derivative in force when a gradient is differentiated again.

To differentiate a `scan` in reverse mode, JAX splits its body and drops the rule of any
`custom_jvp` function in the forward part. The implicit solvers attach their derivatives by such
rules, so a Hessian would lack terms, with no error. JAX keeps a rule that lies inside a
`jax.checkpoint`.
"""

from collections.abc import Callable
from typing import Any

import jax


def keeping_rule(function: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a `custom_jvp` function for the call that its own rule makes to it.

    There are two checkpoints, since the first split removes the outer one. They recompute nothing.
    """
    return jax.checkpoint(jax.checkpoint(function, prevent_cse=False), prevent_cse=False)
