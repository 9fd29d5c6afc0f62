"""A plain enthalpy method for layered bodies, in Numba. It shares no code with the library.

Nor does it share a discretisation. Its unknowns are at the centres of cells, a melting cell stays
at the melting point, cells meet through resistances in series, and the steps are backward Euler's.
That is of first order, so it takes many cells and steps.
"""

import numba
import numpy as np

from ..direct.layer_problems import YEAR, Ply, Stack, kind_of, shape_of, stack_of


def reference_front(seed: int, cells: int) -> tuple[np.ndarray, np.ndarray]:
    """Times and fronts, with `cells` in each layer and ten times as many steps."""
    stack, (axes, sign) = stack_of(seed), shape_of(kind_of(seed))
    even, curvature = np.linspace(0, 1, cells + 1)[1:], sign / stack.radius
    crowded = even**2.5 / (even**2.5 + (1 - even) ** 2.5)
    tops = np.cumsum([0, *(ply.thickness for ply in stack.plies)])
    faces = np.append(0, tops[:-1, None] + np.diff(tops)[:, None] * crowded)
    # Freezing is melting with the sign of all temperatures turned.
    side = -1.0 if "mould" in kind_of(seed) else 1.0
    each = Ply(*np.repeat(np.array(stack.plies).T, cells, axis=1))
    each = each._replace(start=side * each.start, melting=side * each.melting)
    stack = Stack((), *stack[1:3], side * stack.ambient, side * stack.swing, stack.duration)
    radii, widths = 1 + curvature * faces, np.diff(faces)
    middles = (radii[1:] + radii[:-1]) / 2
    volumes = widths * (radii[1:] ** axes + 4 * middles**axes + radii[:-1] ** axes) / 6
    times = stack.duration * np.linspace(0, 1, 10 * cells + 1) ** 2
    ambient = stack.ambient + stack.swing * np.sin(2 * np.pi * times / YEAR)
    grown = _march(each, widths, radii**axes, volumes, times, ambient, stack.resistance)
    if axes:
        rest = np.maximum(1 + (axes + 1) * curvature * grown, 0)
        full = grown >= volumes.sum() * (1 - 1e-12)
        grown = np.where(full, tops[-1], (rest ** (1 / (axes + 1)) - 1) / curvature)
    return times, grown


@numba.njit(error_model="numpy")
def _march(
    each: Ply,
    widths: np.ndarray,
    areas: np.ndarray,
    volumes: np.ndarray,
    times: np.ndarray,
    ambient: np.ndarray,
    resistance: float,
) -> np.ndarray:
    """The volume of the growing phase at `times`. The heat is counted from where melting begins."""
    size, low, high = widths.size, each.melting - each.half_range, each.melting + each.half_range
    molten = each.latent + 2 * each.half_range * each.capacity
    # A cell is solid (0), melting (1) or molten (2), and in each state T = base + slope·heat.
    slopes, bases = np.empty((size, 3)), np.empty((size, 3))
    heat, states = np.empty(size), np.zeros(size, np.int64)
    shares, halves, degrees = np.zeros(size), np.empty(size), each.start.copy()
    for i in range(size):
        slopes[i, 0], slopes[i, 2] = 1 / each.other_capacity[i], 1 / each.capacity[i]
        slopes[i, 1] = (high[i] - low[i]) / molten[i] if molten[i] else slopes[i, 0]
        bases[i, 0], bases[i, 1], bases[i, 2] = low[i], low[i], high[i] - molten[i] * slopes[i, 2]
        states[i] = 2 * (each.start[i] > high[i])
        heat[i], shares[i] = (
            (each.start[i] - bases[i, states[i]]) / slopes[i, states[i]],
            states[i] / 2,
        )
    grown, links = np.empty(times.size), np.zeros(size + 1)
    upper, new = np.empty(size), np.empty(size)
    grown[0] = np.sum(shares * volumes)
    for n in range(1, times.size):
        for i in range(size):
            mixed = shares[i] / each.conductivity[i] + (1 - shares[i]) / each.other_conductivity[i]
            halves[i] = widths[i] / 2 * mixed
            links[i] = areas[i] / (halves[i] + (halves[i - 1] if i else resistance))
        rate, changed, rounds = 1 / (times[n] - times[n - 1]), True, 0
        while changed:
            rounds += 1
            if rounds > 20 * size:
                raise RuntimeError("The states of the cells do not settle.")
            # Thomas's algorithm, with the temperature before cell i as level + tilt·(its heat).
            level, tilt = ambient[n], 0.0
            for i in range(size):
                j = min(i + 1, size - 1)
                base, slope = bases[i, states[i]], slopes[i, states[i]]
                pivot = (
                    volumes[i] * rate + (links[i] + links[i + 1]) * slope - links[i] * tilt * slope
                )
                given = links[i] * (level - base + tilt * base) + links[i + 1] * (
                    bases[j, states[j]] - base
                )
                new[i] = (volumes[i] * rate * heat[i] + given) / pivot
                upper[i] = links[i + 1] * slopes[j, states[j]] / pivot
                tilt = slope * links[i + 1] / pivot
                level = base + slope * new[i] - tilt * bases[j, states[j]]
            for i in range(size - 2, -1, -1):
                new[i] += upper[i] * new[i + 1]
            wanted = np.zeros(size, np.int64)
            for i in range(size):
                # Rounding can keep a very thin cell flipping for ever.
                slack = (1e-9 if rounds < size else 1e-4) * max(molten[i], each.capacity[i])
                rises = states[i] < 2 and new[i] > states[i] * molten[i] + slack
                falls = states[i] > 0 and new[i] < (states[i] - 1) * molten[i] - slack
                if rises or falls:
                    wanted[i] = 1 if rises else -1
            # Changing all at once can cycle. So after a few rounds the border between melting and
            # molten cells settles first, and only then that between solid and melting ones.
            late = (wanted != 0) & (2 * states + wanted == 3)
            states += wanted * late if rounds > 8 and late.any() else wanted
            changed = wanted.any()
        for i in range(size):
            heat[i], degrees[i] = new[i], bases[i, states[i]] + slopes[i, states[i]] * new[i]
        for i in range(size):
            if each.latent[i] and not each.half_range[i]:
                shares[i] = min(max(heat[i] / molten[i], 0.0), 1.0)
                continue
            # The isotherm lies on the straight line that the mean flux gives across the cell.
            flux = links[i] * ((degrees[i - 1] if i else ambient[n]) - degrees[i])
            flux += links[i + 1] * (degrees[i] - degrees[min(i + 1, size - 1)])
            drop = 2 * abs(flux) / (areas[i] + areas[i + 1]) * halves[i] + 1e-12
            shares[i] = min(max(0.5 + (degrees[i] - each.melting[i]) / drop, 0.0), 1.0)
        grown[n] = np.sum(shares * volumes)
    return grown
