"""The interface between `solve` and a scheme: the base class `Scheme`, and its `Trajectory`."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from .._messages import InputError
from .._problem.problem import Problem, Setup
from .._problem.status import Status


class Trajectory(NamedTuple):
    r"""What `Scheme.integrate` returns: a dimensionless solution at the requested times.

    You need this named tuple only to write a scheme of your own. `solve` turns it into a `Solution`
    in the user's units.

    Time is in units of the span $τ$ of `times`, so it runs from 0 to 1. Length is in units of
    $ℓ = \sqrt{α τ}$, where $α$ is the diffusivity, and flux is in units of $k L / (c ℓ)$. The
    temperature is $u = ± c \, (T - T_m) / L$, with the sign that makes it positive in the growing
    layer. With `material=None`, $α = k = c = L = 1$.

    Args:
        front: The thickness $s$ of the layer. Shape `(time,)`.
        speed: Its rate $ds/dt$. Shape `(time,)`.
        wall_flux: The flux $-∂u/∂x$ at the wall. Shape `(time,)`.
        wall_temperature: The temperature $u$ at the wall. Shape `(time,)`.
        profiles: The temperature profile at each time, as whatever coefficients the scheme's own
            `temperature` or `field` evaluates. Shape `(time, coefficient)`. None if `integrate` was
            not asked for profiles.
        error: The estimated relative error of the front. A scalar.
        steps: The number of time steps that were taken. A scalar.
        status: The integer code of a `Status`, which is 0 if all is well. A scalar.
        held: Whether the wall stays at the melting point at each time. The default, None, means
            that it never does.
        time_held: For how long in all the wall stayed at the melting point. The default is 0.
        energies: A pair of arrays: the heat stored in the body since the start, and the heat
            supplied through its boundaries. The default, None, reports neither.
        ablated: The depth lost at the wall at each time. `front` is then the thickness that is
            left. The default, None, means no ablation.
        cover: The snow and the water that `FloatingIce` reports. The default is None.
        dates: The dates of ice-on and ice-off that `FloatingIce` reports. The default is None.
        course: All that the scheme needs in order to report at other times without solving again.
            Only a scheme made by `Scheme.keeping` returns it. The default is None.

    Examples:
        The quasi-steady solution $s = \sqrt{2 u t}$, for a wall at $u = 0.02$:

        >>> import jax.numpy as jnp
        >>> from jstefan import extend
        >>> times, u = jnp.array([0.25, 1.0]), jnp.full(2, 0.02)
        >>> front = jnp.sqrt(2 * u * times)
        >>> trajectory = extend.Trajectory(
        ...     front, u / front, u / front, u, profiles=None, error=0.02 / 6, steps=0, status=0
        ... )
        >>> print(f"{trajectory.front[-1]:.2f}", trajectory.ablated)
        0.20 None
    """

    front: Float[Array, " time"]
    speed: Float[Array, " time"]
    wall_flux: Float[Array, " time"]
    wall_temperature: Float[Array, " time"]
    profiles: Float[Array, "time coefficient"] | None
    error: Float[Array, ""]
    steps: Int[Array, ""]
    status: Int[Array, ""]
    held: Bool[Array, " time"] | None = None
    """Whether the wall stays at the melting point. None means that it never does."""
    time_held: Any = 0.0
    energies: tuple[Array, Array] | None = None
    """The heat stored since the start, and that supplied at both ends."""
    ablated: Float[Array, " time"] | None = None
    """The depth lost at the wall. `front` is then the thickness that is left."""
    cover: Any = None
    dates: Any = None
    """`cover` and `dates` are the `Cover` and the `IceDates` of floating ice."""
    course: Any = None
    """What a scheme from `Scheme.keeping` needs in order to report again without solving."""


class Scheme:
    r"""The base class of schemes, which are discretisations of the direct problem.

    To write a scheme, subclass this, decorate the class with `pytree`, mark its settings with
    `static`, and define `integrate(problem, times, *, profiles=False)`. That method is traced by
    JAX, and returns a `Trajectory`. `solve` checks the input and scales the units away, so the
    scheme sees the dimensionless problem

    $$\frac{∂u}{∂t} = \frac{∂^2 u}{∂x^2}, \quad 0 < x < s(t), \quad 0 < t ≤ 1$$

    $$u = 0, \quad \frac{ds}{dt} = -\frac{∂u}{∂x} - q(t) \quad \text{at } x = s$$

    in freezing and melting alike. Its parts are these:

    - `problem.front` is $s(0)$, and `problem.initial_profile(xi)` is $u$ at $x = ξ \, s(0)$.
    - `problem.wall.at(t)` is the wall's `Condition` at the times `t`.
    - `problem.front_flux(t)` is $q$.

    The other methods are optional. Define `temperature` if solutions are to report temperatures
    inside the layer, `suited` to accept more than one phase in a slab, `refined` to try again with
    higher settings after a failure, and `tuned` to choose cheap settings.

    Examples:
        Stefan's quasi-steady formula, $s = \sqrt{2 u t}$, as a scheme for a constant wall
        temperature $u$. It neglects sensible heat, and so errs by about $u/6$:

        >>> import jax.numpy as jnp
        >>> import numpy as np
        >>> import jstefan
        >>> from jstefan import extend
        >>> @extend.pytree
        ... class QuasiSteady(extend.Scheme):
        ...     def integrate(self, problem, times, *, profiles=False):
        ...         u = problem.wall.at(times).drive
        ...         front = jnp.sqrt(2 * u * times)
        ...         flux = u / front
        ...         return extend.Trajectory(front, flux, flux, u, None, u[0] / 6, 0, 0)
        >>> times = np.linspace(0, 30 * 86400, 31)
        >>> wall = jstefan.Temperature(-10.0)
        >>> ice = jstefan.solve(wall, times, material="ice", scheme=QuasiSteady())
        >>> print(f"{ice.front[-1]:.2f} m, to within {ice.error:.0%}")
        0.60 m, to within 1%
    """

    def integrate(
        self, problem: Problem, times: Float[Array, " time"], *, profiles: bool = False
    ) -> Trajectory:
        """Solve the dimensionless `problem` from t = 0 to 1, and report it at `times`.

        `times` may come in any order, and must not affect the steps. With `profiles`, the result
        includes the temperature profile at each time.
        """
        raise NotImplementedError

    @property
    def keeps_the_start(self) -> bool:
        """Whether the solution at t = 0 is the given initial profile. After a spin-up it is not."""
        return True

    def suited(self, setup: Setup) -> tuple["Scheme", Setup]:
        """Return the scheme and the setup in the form in which they are to be solved.

        A scheme fills in here the settings that depend on the problem, and raises `InputError` for
        a problem that it does not cover. By default it covers one phase in a slab.
        """
        if not setup.is_plain:
            raise InputError(
                f"`{type(self).__name__}` covers one phase on a plane wall with constant "
                "properties. For a far phase, a cylinder, a sphere, properties that vary, a "
                "nonlinear wall, ablation or buoyancy, use `Spectral()`."
            )
        return self, setup

    def keeping(self, staged: bool) -> "Scheme":
        """A copy of the scheme that returns `Trajectory.course`, if that takes little memory.

        `staged` says whether the call is inside a `jit`. By default a scheme keeps no course.
        """
        return self

    def knowing(self, course: Any) -> "Scheme":
        """A copy of the scheme that reads the `course` of an earlier solve, in place of solving."""
        return self

    def temperatures(self, problem: Problem, times: Array, x: Array) -> Array:
        """Solve, and return the temperature u at the depths `x` and `times`, which broadcast."""
        trajectory = self.integrate(problem, times.ravel(), profiles=True)
        assert trajectory.profiles is not None
        profiles = trajectory.profiles.reshape(*times.shape, -1)
        return self.field(problem, trajectory.front.reshape(times.shape), profiles, x)

    def field(self, problem: Problem, front: Array, profiles: Array, x: Array) -> Array:
        """The temperature u at the depths `x`, from the `front` and `profiles` of a `Trajectory`.

        `x` broadcasts against `front` and against the rows of `profiles`.
        """
        beyond = (x >= front) & (x > 0)
        xi = jnp.where(beyond, 1, x / jnp.where(front > 0, front, 1))
        return jnp.where(beyond, 0, self.temperature(profiles, xi))

    def temperature(self, profiles: Float[Array, "*shape coefficient"], xi: Array) -> Array:
        """The temperature u at ξ = x/s within the layer, from rows of `Trajectory.profiles`.

        `xi` broadcasts against all axes of `profiles` but the last.
        """
        raise NotImplementedError

    def refined(self, status: Status) -> "Scheme | None":
        """A costlier scheme that may cure the failure `status`, or None if there is none.

        With concrete inputs, `solve` tries again with that scheme. It should raise only the
        settings that the user left at their defaults.
        """
        return None

    def tuned(self, solution: Any, tolerance: float) -> "Scheme":
        """Choose the scheme that `solution.tuned(tolerance)` returns.

        The solution is concrete and `ok`. By default the scheme returns itself if its error
        estimate is within the tolerance, and otherwise raises `InputError`.
        """
        if (error := float(jnp.max(jnp.where(solution.ok, solution.error, 0)))) > tolerance:
            raise InputError(
                f"`{type(self).__name__}` cannot choose its own settings, and the estimated error "
                f"of this solution, {error:.1e}, is above `tolerance`. Solve with finer settings, "
                "or give a looser tolerance."
            )
        return self
