"""`Spectral`: its settings, their refinement after a failure, and the choice between its paths."""

import dataclasses

import numpy as np
from jaxtyping import Array, Float

from ..._algebra.small import matmul
from ..._messages import InputError
from ..._problem.arrays import require_count
from ..._problem.body import Body
from ..._problem.problem import Problem, Setup
from ..._problem.pytree import pytree, static
from ..._problem.status import Status
from ..basis import basis, legendre_series
from ..scheme import Scheme, Trajectory
from .control import ALLOWANCE, PROBES, Settings
from .general import readout
from .general.run import integrate_body
from .planar.run import integrate_slab

MOST_MODES, MOST_COUPLED_MODES, MOST_GENERAL_MODES = 256, 64, 128
MOST_PROBES = 2**20


@pytree
class Spectral(Scheme):
    r"""The default scheme for one sharp front: Legendre–Galerkin in space and Radau IIA in time.

    It is of high order and stiffly stable, and its time steps adapt. Use it for one front in one
    material, in a slab, a cylinder or a sphere, with one phase or two. For several fronts, strata
    or a melting range, use `Enthalpy`.

    The scheme immobilises the moving boundary by the Landau transformation $ξ = x/s$. With
    $Z = s^2$, the dimensionless temperature $u$ of a slab obeys

    $$Z \frac{∂u}{∂t} = \frac{∂^2 u}{∂ξ^2} + \frac{ξ}{2} \frac{dZ}{dt} \frac{∂u}{∂ξ}$$

    for $0 < ξ < 1$, and is approximated by a polynomial in $ξ$. The front $s$ comes from the energy
    balance

    $$\frac{d}{dt} \left( s + \int_0^s u \, dx \right) = h - q$$

    where $h$ is the flux at the wall and $q$ is `front_flux`. A problem with a material is first
    scaled to this form. Derivatives come from the implicit function theorem at each step.

    That is the planar path, for one phase in a slab. A curved wall, a far phase, properties that
    vary, a nonlinear wall, ablation and buoyancy take the general path. It has the same time
    integration, on a few spectral elements that move with the front.

    With concrete inputs, a solve that misses its accuracy is repeated with higher settings, as
    stated below. Under `jit`, `vmap` or `grad` it is not: if `ok` is false, raise them yourself.

    Args:
        modes: The degree of the polynomial in space, at least 3. On the general path each element
            has about a third of this degree. The default, None, starts at 32, and a concrete solve
            doubles that while the profile is unresolved, up to 256, or 128 on the general path.
        tolerance: The relative error of the front to aim at. `ok` is false when the estimated error
            is above 100 times this. The default, None, is 1e-8 in float64 and about 2e-6 in
            float32.
        steps: A fixed number of time steps, which is fastest for smooth problems in large batches.
            `Solution.tuned` finds it, together with `modes`, `stages` and `grading`. With the
            default, None, the steps adapt.
        grading: How strongly fixed steps crowd towards the start, at least 1. Step $j$ ends at the
            fraction `(j / steps) ** grading` of the time span, or on the general path at the square
            of that fraction. The default is 1.
        stages: The number of Radau IIA stages, from 2 to 9. The order is `2 * stages - 1` at the
            end of a step, and `stages + 1` within it. The default is 5.
        max_steps: The most adaptive steps to take. The default, None, is 4096 plus 8 for each point
            of a `Series`, and a concrete solve that runs out of steps raises it.
        coupled: Whether Newton's method uses the whole Jacobian of a step on the planar path. That
            costs more, and is needed for Stefan numbers above about 100. The default is False, and
            a concrete solve turns it on when a step fails.
        general: Whether a plain slab takes the general path too. Only that path can keep a `Flux`
            wall at the melting point, when a negative flux would take it past. The default is
            False, and a concrete solve turns it on in that case.

    Examples:
        Six modes and four fixed steps are enough for ice under a steady surface temperature:

        >>> import numpy as np
        >>> import jstefan
        >>> times = np.linspace(0, 30 * 86400, 31)
        >>> scheme = jstefan.Spectral(modes=6, stages=3, steps=4, tolerance=1e-4)
        >>> ice = jstefan.solve(jstefan.Temperature(-10.0), times, material="ice", scheme=scheme)
        >>> print(f"{ice.front[-1]:.2f}", ice.steps, ice.ok)
        0.60 4 True
    """

    modes: int | None = static(None)
    tolerance: float | None = static(None)
    steps: int | None = static(None)
    grading: float = static(1.0)
    stages: int = static(5)
    max_steps: int | None = static(None)
    coupled: bool = static(False)
    general: bool = static(False)
    # The values of `modes` and `max_steps` when those are None, and the number of times at which a
    # callable is probed. `refined` raises all three.
    _modes: int = static(32, hidden=True)
    _max_steps: int = static(4096, hidden=True)
    _probes: int = static(PROBES, hidden=True)
    # The fewest probes under fixed steps, and the factor by which the error estimate may exceed the
    # tolerance and be `ok`. `Solution.tuned` makes both stricter.
    _fixed_probes: int = static(16, hidden=True)
    _allowance: float = static(ALLOWANCE, hidden=True)

    def __post_init__(self) -> None:
        require_count(self.stages, "stages", 2, 9)
        for name, least in ("modes", 3), ("steps", 1), ("max_steps", 1):
            if getattr(self, name) is not None:
                require_count(getattr(self, name), name, least)
        if self.tolerance is not None and not 0 < self.tolerance < 1:
            raise InputError(f"`tolerance` is {self.tolerance}. Give a number between 0 and 1.")
        if not self.grading >= 1:
            raise InputError(f"`grading` is {self.grading}. Give 1 for even steps, or more.")

    def integrate(
        self, problem: Problem, times: Float[Array, " time"], *, profiles: bool = False
    ) -> Trajectory:
        settings = self._settings(problem, float(np.finfo(times.dtype).eps))
        if self._is_general(problem):
            return integrate_body(settings, self._spelled_out(problem), times, profiles)
        may_couple = not (self.coupled or self.max_steps)
        return integrate_slab(settings, problem, times, profiles, self.coupled, may_couple)

    def field(self, problem: Problem, front: Array, profiles: Array, x: Array) -> Array:
        if self._is_general(problem):
            return readout.field(self._spelled_out(problem), self.modes or self._modes, profiles, x)
        return super().field(problem, front, profiles, x)

    def temperature(self, profiles: Float[Array, "*shape coefficient"], xi: Array) -> Array:
        return legendre_series(matmul(profiles, basis(profiles.shape[-1]).to_legendre), xi)

    def suited(self, setup: Setup) -> tuple["Spectral", Setup]:
        if setup.layers is not None:
            raise InputError(
                "The spectral scheme follows one sharp front in one material, but `material` has "
                "layers or a melting curve. Use `scheme=Enthalpy()`."
            )
        if setup.buoyancy is not None and setup.buoyancy.side < 0:
            raise InputError(
                "`buoyancy` is for a melt at the wall, but the material grows by freezing. Name "
                "the melt as the material. For a melt that comes and goes, use `scheme=Enthalpy()`."
            )
        return self if setup.is_plain else dataclasses.replace(self, general=True), setup

    def refined(self, status: Status) -> "Spectral | None":
        if status == Status.NEEDS_HOLDING:
            return dataclasses.replace(self, general=True)
        # Newton's method fails either at a large Stefan number or on an unresolved profile. Try the
        # whole Jacobian first, and then more modes.
        first_try = not (self.coupled or self.general) and self._modes == Spectral._modes
        if status == Status.STALLED and first_try and (self.modes or 0) <= MOST_COUPLED_MODES:
            return dataclasses.replace(self, coupled=True)
        steps_failed = status in (Status.STALLED, Status.TOO_FEW_STEPS) and not self.steps
        too_sharp = status == Status.TOO_FEW_MODES or (steps_failed and self.tolerance is None)
        most_modes = MOST_GENERAL_MODES if self.general else MOST_MODES
        if too_sharp and self.modes is None and self._modes < most_modes:
            coupled = self.coupled and self._modes < MOST_COUPLED_MODES
            return dataclasses.replace(self, _modes=2 * self._modes, coupled=coupled)
        most_steps = 2**16 if self.coupled or self.general else 2**20
        if status == Status.OUT_OF_STEPS and not self.max_steps and self._max_steps < most_steps:
            return dataclasses.replace(self, _max_steps=16 * self._max_steps)
        if status == Status.NARROW_PULSES and self._probes < MOST_PROBES:
            steps = max(self._max_steps, 16 * self._probes)
            return dataclasses.replace(self, _probes=16 * self._probes, _max_steps=steps)
        return None

    def _settings(self, problem: Problem, eps: float) -> Settings:
        wanted = self.tolerance or max(1e-8, 16 * eps)
        knots = sum(signal.breaks.size for signal in problem.signals if signal.breaks is not None)
        return Settings(
            self.modes or self._modes,
            self.stages,
            max(wanted, 16 * eps),
            self._allowance * wanted,
            self.steps,
            self.grading,
            self.steps or self.max_steps or self._max_steps + 8 * knots,
            self._fixed_probes if self.steps else self._probes,
            eps,
        )

    def _spelled_out(self, problem: Problem) -> Problem:
        """`problem` with the explicit `Body` that the general path needs.

        Fixed steps could not follow elements that open from zero width. So with fixed steps, the
        initial profile of a far phase is taken to be smooth, and gets no such elements.
        """
        body = problem.body or Body.plain()
        if self.steps and body.far is not None:
            body = dataclasses.replace(body, far=dataclasses.replace(body.far, smooth=True))
        return dataclasses.replace(problem, body=body)

    def _is_general(self, problem: Problem) -> bool:
        return self.general or problem.body is not None
