"""The Jacobian of a step by autodiff, with each element's inner shapes eliminated on their own.

An element sees the rest of the body only through three numbers a stage: the temperature at its
left end, its mean slope and the level. So one direction serves every element and stage at once.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...._algebra.linalg import one_by_one_on_cpu
from ...._algebra.small import HIGHEST, matmul
from .equations import Equations, Stages, Step


class Factors(NamedTuple):
    """The axes `inner`, `end` and `outer` run over one element's unknowns, then over stages."""

    inverse: Float[Array, "element inner inner"]
    to_ends: Float[Array, "element end inner"]
    response: Float[Array, "element inner outer"]
    outer: Float[Array, "element outer unknown"]
    by_ends: Float[Array, "unknown element end"]
    schur_inverse: Float[Array, "unknown unknown"]


def _invert(matrix: Array) -> Array:
    rows = 1 / jnp.max(jnp.abs(matrix), axis=1)
    return jnp.linalg.inv(rows[:, None] * matrix) * rows


def factorise(equations: Equations, stages: Stages, step: Step) -> Factors:
    count, level = equations.stages, stages.level
    coefficients = equations.coefficients(step, stages)
    _, elements, size = coefficients.shape

    heat, outflow = jax.jacfwd(lambda shift: equations.terms(step, level, coefficients + shift))(
        jnp.zeros(size)
    )
    # [element, row, its stage, column, its stage]
    heat, outflow = (part.transpose(1, 2, 3, 0)[:, :, None] for part in (heat, outflow))
    local = heat * equations.rule.derivative[:, None] + outflow * np.eye(count)[:, None]
    local = local.reshape(elements, size * count, size * count)
    by_level, rows = jax.jacfwd(
        lambda level: (equations.rows(step, level, coefficients),) * 2, has_aux=True
    )(level)
    by_level = by_level.transpose(1, 2, 0, 3).reshape(elements, size * count, count)
    ends = 2 * count
    by_outer = jnp.concatenate([local[..., :ends], by_level], axis=-1)
    inverse = jax.vmap(one_by_one_on_cpu(_invert))(local[:, ends:, ends:])
    response, to_ends = matmul(inverse, by_outer[:, ends:]), local[:, :ends, ends:]
    condensed = by_outer[:, :ends] - matmul(to_ends, response)

    def seen(outline: Array) -> Array:
        parts = equations.nodes(step, outline)[:, :-1], outline[:, :-1]
        levels = jnp.broadcast_to(outline[:, -1:], parts[0].shape)
        return jnp.concatenate([*parts, levels]).T

    def balances(outline: Array, ends: Array) -> Array:
        return equations.balances(step, outline, ends.reshape(-1, 2, count).transpose(2, 0, 1))[0]

    unknowns = stages.outline.size
    outer = jax.jacfwd(seen)(stages.outline).reshape(elements, 3 * count, unknowns)
    direct, by_ends = jax.jacfwd(balances, (0, 1))(stages.outline, _by_element(rows[..., :2]))
    by_ends = by_ends.reshape(unknowns, elements, ends)
    schur = direct.reshape(unknowns, unknowns) + matmul(
        by_ends.reshape(unknowns, -1), matmul(condensed, outer).reshape(-1, unknowns)
    )
    return Factors(inverse, to_ends, response, outer, by_ends, one_by_one_on_cpu(_invert)(schur))


def correction(factors: Factors, residual: Stages) -> Stages:
    """The Jacobian's inverse applied to `residual`."""
    free = _each(factors.inverse, _by_element(residual.detail))
    passed = jnp.sum(factors.by_ends * _each(factors.to_ends, free), axis=(1, 2))
    outline = matmul(factors.schur_inverse, residual.outline.ravel() - passed)
    detail = free - _each(factors.response, matmul(factors.outer, outline))
    count = len(residual.outline)
    detail = detail.reshape(len(detail), -1, count).transpose(2, 0, 1)
    return Stages(outline.reshape(count, -1), detail)


def _by_element(values: Float[Array, "stage element row"]) -> Array:
    return values.transpose(1, 2, 0).reshape(values.shape[1], -1)


def _each(matrices: Array, vectors: Array) -> Array:
    return jnp.einsum("eij,ej->ei", matrices, vectors, precision=HIGHEST)
