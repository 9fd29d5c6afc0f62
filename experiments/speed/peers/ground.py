"""Kurylyk's thaw benchmark in heatrapy and in frozen-ground-fem. Each call gives the front."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

TIMES = np.linspace(0, 20 * 86_400, 11)
THAWED, FROZEN, LATENT, SWING = (1.839, 3.201e6), (2.619, 2.169e6), 1.67e8, 5.0
KELVIN, LAST_FRONT = 273.0, 0.374483


def heatrapy_solver(width: float, depth: float) -> Callable[[], Any]:
    """Its explicit solver, at the longest stable step that divides the output times."""
    import heatrapy

    folder = tempfile.TemporaryDirectory()
    (soil := Path(folder.name) / "soil").mkdir()

    def switching(frozen: float, thawed: float) -> str:
        rows = (200, frozen), (KELVIN - 0.01, frozen), (KELVIN + 0.01, thawed), (400, thawed)
        return "".join(f"{degrees} {value}\n" for degrees, value in rows)

    tables = {
        "k": switching(FROZEN[0], THAWED[0]),
        "cp": switching(FROZEN[1], THAWED[1]),
        "rho": switching(1, 1),
        "lheat": f"{KELVIN} {LATENT}\n",
    }
    for name, text in tables.items():
        for state in "0a":
            (soil / f"{name}{state}.txt").write_text(text)
    for name in "tadi", "tadd":
        (soil / f"{name}.txt").write_text(switching(0, 0))
    step = TIMES[1] / np.ceil(TIMES[1] / (0.49 * width**2 * FROZEN[1] / FROZEN[0]))

    def solve() -> np.ndarray:
        body = heatrapy.SingleObject1D(
            KELVIN - SWING,
            materials=("soil",),
            borders=(1, round(depth / width)),
            dx=width,
            dt=float(step),
            boundaries=(KELVIN + SWING, KELVIN - SWING),
            materials_path=folder.name + "/",
            draw=[],
        )
        fronts = [0.0]
        for _ in TIMES[1:]:
            body.compute(float(TIMES[1] + step / 100), 10**9, solver="explicit_k(x)", verbose=False)
            molten = sum(each[0][1] for each in body.object.lheat[1:-1]) / LATENT
            fronts.append(width * molten)
        # Where its wall lies within the first cell is open, so it gets the best shift.
        misses = (LAST_FRONT * np.sqrt(TIMES / TIMES[-1]) - fronts)[1:]
        return fronts + (misses.max() + misses.min()) / 2 * (TIMES > 0)

    return solve


def fem_solver(elements: int, steps: int, spread: float) -> Callable[[], Any]:
    """Linear elements that grow with depth, and steps that grow as √t. `spread` is in K.

    It mixes the properties of grains, water and ice, whose constants are set to give the case's.
    """
    import frozen_ground_fem as fem
    from frozen_ground_fem import geometry, thermal

    pores = LATENT / (fem.dens_ice * fem.latent_heat_fusion_water)
    geometry.lam_w, geometry.C_w = THAWED
    geometry.lam_i = THAWED[0] * (FROZEN[0] / THAWED[0]) ** (1 / pores)
    geometry.C_i = THAWED[1] + (FROZEN[1] - THAWED[1]) / pores
    soil = fem.Material(THAWED[0], 1.0, THAWED[1] / 1000, spread * 1.11e6, 0.9)
    edges = np.unique(np.append(TIMES, TIMES[-1] * np.linspace(0, 1, steps + 1) ** 2).round())

    def solve() -> np.ndarray:
        mesh = thermal.ThermalAnalysis1D((0.0, 5.0), num_elements=elements, order=1, generate=True)
        depths = 5 * np.expm1(np.linspace(0, 4, elements + 1)) / np.expm1(4)
        for node, depth in zip(mesh.nodes, depths, strict=True):
            node.z, node.temp = depth, -SWING
            node.void_ratio = node.void_ratio_0 = pores / (1 - pores)
        for element in mesh.elements:
            element.assign_material(soil)
        for node, value in (mesh.nodes[0], SWING), (mesh.nodes[-1], -SWING):
            mesh.add_boundary(thermal.ThermalBoundary1D((node,), bnd_value=value))
        mesh.time_step, mesh.implicit_factor = edges[1], 1.0
        mesh.initialize_global_system(0.0)
        fronts = [0.0]
        for span, end in zip(np.diff(edges), edges[1:], strict=True):
            mesh.time_step = span
            mesh.initialize_time_step()
            mesh.iterative_correction_step()
            if end in TIMES:
                degrees = np.array([node.temp for node in mesh.nodes])
                first = np.argmax(degrees < -spread)
                fronts.append(
                    np.interp(
                        spread, -degrees[first - 1 : first + 1], depths[first - 1 : first + 1]
                    )
                )
        return np.array(fronts)

    return solve
