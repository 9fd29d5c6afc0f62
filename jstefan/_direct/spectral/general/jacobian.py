"""The Jacobian of a step on the general path, factorised by static condensation.

An element's inner unknowns y couple to the rest of the body only through the shared unknowns z,
which are `outline` and `lost`. So each Newton correction solves

    A·δy + B·δz = r    (the inner equations, with one block of A for each element),
    C·δy + E·δz = g    (the equations of the nodes),

by the Schur complement S = E − C·A⁻¹·B:

    δz = S⁻¹·(g − C·A⁻¹·r),    δy = A⁻¹·r − A⁻¹·B·δz.

The blocks come from forward-mode automatic differentiation. An element depends on z through only a
few numbers at each stage, its outer unknowns: the temperature at its left end, its mean slope and
the `Marks`. And its integrals at one stage depend on its coefficients at that stage alone. So one
tangent for each coefficient serves every element and stage at once.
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
    """The factorised Jacobian, in the symbols of the module's docstring.

        A⁻¹ = inverse,    A⁻¹·B = response·outer,    C = by_ends·to_ends,    S⁻¹ = schur_inverse.

    The axes `inner`, `end` and `outer` run over one element's unknowns, then over the stages.
    """

    inverse: Float[Array, "element inner inner"]
    to_ends: Float[Array, "element end inner"]
    response: Float[Array, "element inner outer"]
    outer: Float[Array, "element outer unknown"]
    by_ends: Float[Array, "unknown element end"]
    schur_inverse: Float[Array, "unknown unknown"]


def _invert(matrix: Array) -> Array:
    """The inverse of `matrix`, whose rows are equilibrated first."""
    rows = 1 / jnp.max(jnp.abs(matrix), axis=1)
    return jnp.linalg.inv(rows[:, None] * matrix) * rows


def factorise(equations: Equations, stages: Stages, step: Step) -> Factors:
    count, marks = equations.stages, equations.marks(step, stages)
    coefficients = equations.coefficients(step, stages)
    _, elements, size = coefficients.shape

    heat, outflow = jax.jacfwd(lambda shift: equations.terms(step, marks, coefficients + shift))(
        jnp.zeros(size)
    )
    # [element, row, its stage, column, its stage]
    heat, outflow = (part.transpose(1, 2, 3, 0)[:, :, None] for part in (heat, outflow))
    local = heat * equations.rule.derivative[:, None] + outflow * np.eye(count)[:, None]
    local = local.reshape(elements, size * count, size * count)
    by_mark, rows = jax.jacfwd(
        lambda marks: (equations.rows(step, marks, coefficients),) * 2, has_aux=True
    )(marks)
    by_marks = jnp.concatenate(jax.tree.leaves(by_mark), axis=-1)
    by_marks = by_marks.transpose(1, 2, 0, 3).reshape(elements, size * count, -1)
    ends = 2 * count
    by_outer = jnp.concatenate([local[..., :ends], by_marks], axis=-1)
    inverse = jax.vmap(one_by_one_on_cpu(_invert))(local[:, ends:, ends:])
    response, to_ends = matmul(inverse, by_outer[:, ends:]), local[:, :ends, ends:]
    condensed = by_outer[:, :ends] - matmul(to_ends, response)

    def seen(shared: Array) -> Array:
        moved = _unpacked(shared, stages)
        parts = equations.nodes(step, moved)[:, :-1], moved.outline[:, :-1]
        marks = jax.tree.leaves(equations.marks(step, moved))
        alike = [jnp.broadcast_to(each[:, None], parts[0].shape) for each in marks]
        return jnp.concatenate([*parts, *alike]).T

    def balances(shared: Array, ends: Array) -> Array:
        ends = ends.reshape(-1, 2, count).transpose(2, 0, 1)
        return _shared(equations.balances(step, _unpacked(shared, stages), ends)[0])

    shared = _shared(stages)
    unknowns = shared.size
    outer = jax.jacfwd(seen)(shared).reshape(elements, -1, unknowns)
    direct, by_ends = jax.jacfwd(balances, (0, 1))(shared, _by_element(rows[..., :2]))
    by_ends = by_ends.reshape(unknowns, elements, ends)
    schur = direct.reshape(unknowns, unknowns) + matmul(
        by_ends.reshape(unknowns, -1), matmul(condensed, outer).reshape(-1, unknowns)
    )
    return Factors(inverse, to_ends, response, outer, by_ends, one_by_one_on_cpu(_invert)(schur))


def correction(factors: Factors, residual: Stages) -> Stages:
    """The Jacobian's inverse applied to `residual`."""
    free = _each(factors.inverse, _by_element(residual.detail))
    passed = jnp.sum(factors.by_ends * _each(factors.to_ends, free), axis=(1, 2))
    shared = matmul(factors.schur_inverse, _shared(residual).ravel() - passed)
    detail = free - _each(factors.response, matmul(factors.outer, shared))
    count = len(residual.outline)
    detail = detail.reshape(len(detail), -1, count).transpose(2, 0, 1)
    return _unpacked(shared.reshape(count, -1), residual)._replace(detail=detail)


def _shared(stages: Stages) -> Float[Array, "stage unknown"]:
    """The unknowns that belong to no one element."""
    if stages.lost is None:
        return stages.outline
    return jnp.concatenate([stages.outline, stages.lost[:, None]], axis=1)


def _unpacked(shared: Array, like: Stages) -> Stages:
    if like.lost is None:
        return like._replace(outline=shared)
    return like._replace(outline=shared[:, :-1], lost=shared[:, -1])


def _by_element(values: Float[Array, "stage element row"]) -> Array:
    return values.transpose(1, 2, 0).reshape(values.shape[1], -1)


def _each(matrices: Array, vectors: Array) -> Array:
    return jnp.einsum("eij,ej->ei", matrices, vectors, precision=HIGHEST)
