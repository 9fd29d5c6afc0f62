"""What can go wrong in a solve, an inversion or a fit, as integer codes.

Traced code cannot raise, so it returns a code. With concrete inputs, the caller turns the code into
an error or a warning. `MESSAGES` has the cause and the cure for each `Status`.
"""

import enum
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Int


class Status(enum.IntEnum):
    """Why a solve is not `ok`: the names of the codes in `Solution.status`.

    Under `jit`, `vmap` or `grad` nothing can be raised, so a solution carries this code. With
    concrete inputs, a code for bad input raises `InputError`, and any other gives an
    `AccuracyWarning`. `message` has a code's cause and cure, and `is_bad_input` says which kind it
    is. Compare codes by name, since more may be added.

    `OK`, which is 0, means that nothing is wrong. These mean that the result missed its accuracy:

    - `TOO_FEW_MODES`, `TOO_FEW_CELLS`, `COARSE_GRID`, `COARSE_ICE`: the grid is too coarse.
    - `TOO_FEW_STEPS`, `LONG_STEPS`: the time steps are too long for the tolerance or the forcing.
    - `OUT_OF_STEPS`, `STALLED`: the steps ran out, or one did not converge.
    - `NARROW_PULSES`, `ROUGH_START`, `ROUGH_PROPERTY`: a function is too rough to sample.
    - `NEEDS_HOLDING`: a negative flux takes the wall to the melting point.
    - `NOT_PERIODIC`: the spin-up has not settled.
    - `COARSE_CLOCK`: the times are too large for their span at this precision.

    These mean bad input:

    - `BAD_TIMES`, `BAD_SERIES`, `NOT_FINITE`: an input is unsorted, too short or not finite.
    - `BAD_MATERIAL`, `BAD_PROPERTY`, `BAD_THICKNESS`, `BAD_SURFACE`, `BAD_WATER`, `BAD_BUOYANCY`,
      `BAD_SIDE`: a value is out of its range.
    - `BAD_BODY`, `BAD_REGION`: a part does not fit in the body or the box.
    - `WRONG_SIGN`, `WRONG_START`, `WRONG_FAR`, `SECOND_FRONT`, `WARM_WALL`: the wall, the start or
      the far end is on the wrong side of the melting point.
    - `VANISHED`, `ABLATED_AWAY`, `NO_WATER`: the layer or the solid is used up.
    - `NO_BALANCE`: no wall temperature balances a `Heating`.
    - `NO_FRONT_FLUX`: an enthalpy scheme was given a `front_flux`.
    - `SNOW_ON_WATER`: there is snow at the start, but no ice.
    - `ICE_OR_NOT`: `Weather` guessed wrongly whether a traced material is ice.
    - `NO_LAYER`, `UNSTABLE`: `ExplicitEuler` starts from no layer, or its step is too long.

    Examples:
        >>> import numpy as np
        >>> import jstefan
        >>> times = np.linspace(0, 30 * 86400, 31)
        >>> ice = jstefan.solve(jstefan.Temperature(-10.0), times, material="ice")
        >>> print(jstefan.Status(int(ice.status)).name)
        OK
        >>> print(jstefan.Status.BAD_THICKNESS.message)
        `Initial.front` is negative or not finite. Give 0 or more.
    """

    OK = 0
    BAD_TIMES = enum.auto()
    BAD_MATERIAL = enum.auto()
    BAD_THICKNESS = enum.auto()
    BAD_SERIES = enum.auto()
    NOT_FINITE = enum.auto()
    WRONG_SIGN = enum.auto()
    WRONG_START = enum.auto()
    VANISHED = enum.auto()
    NO_LAYER = enum.auto()
    UNSTABLE = enum.auto()
    # From here on the input is valid, and the result missed its accuracy.
    COARSE_CLOCK = enum.auto()
    STALLED = enum.auto()
    OUT_OF_STEPS = enum.auto()
    ROUGH_START = enum.auto()
    TOO_FEW_STEPS = enum.auto()
    TOO_FEW_MODES = enum.auto()
    TOO_FEW_CELLS = enum.auto()
    NARROW_PULSES = enum.auto()
    NEEDS_HOLDING = enum.auto()
    ROUGH_PROPERTY = enum.auto()
    COARSE_GRID = enum.auto()
    LONG_STEPS = enum.auto()
    NOT_PERIODIC = enum.auto()
    COARSE_ICE = enum.auto()
    # From here on the input is bad, as in the first group. Codes keep their released numbers.
    BAD_BODY = 32
    WRONG_FAR = enum.auto()
    SECOND_FRONT = enum.auto()
    BAD_PROPERTY = enum.auto()
    NO_FRONT_FLUX = enum.auto()
    BAD_SURFACE = enum.auto()
    NO_BALANCE = enum.auto()
    ABLATED_AWAY = enum.auto()
    BAD_BUOYANCY = enum.auto()
    BAD_WATER = enum.auto()
    NO_WATER = enum.auto()
    WARM_WALL = enum.auto()
    SNOW_ON_WATER = enum.auto()
    BAD_REGION = enum.auto()
    BAD_SIDE = enum.auto()
    ICE_OR_NOT = enum.auto()

    @property
    def message(self) -> str:
        """The cause and the cure. For `WRONG_SIGN`, `solution.messages` says more."""
        return MESSAGES[self]

    @property
    def is_bad_input(self) -> bool:
        """Whether the code means invalid input, and not a result that missed its accuracy."""
        return Status.OK < self < Status.COARSE_CLOCK or self >= Status.BAD_BODY


MESSAGES = {
    Status.OK: "Nothing is wrong.",
    Status.WRONG_SIGN: (
        "The wall works against the front for so long that it would start a second phase. Check "
        "its sign and the material, or use `scheme=jstefan.Enthalpy()`."
    ),
    Status.BAD_TIMES: "The times are not finite and sorted, or span nothing. Sort and clean them.",
    Status.BAD_MATERIAL: "A material property is not a positive number. Check the material.",
    Status.BAD_THICKNESS: "`Initial.front` is negative or not finite. Give 0 or more.",
    Status.BAD_SERIES: (
        "A Series is unsorted or does not cover its interval (all of the times, 0 to "
        "`Initial.front` for the layer's temperature, and from there to the far end for that of "
        "the far phase). Extend the series or shorten the interval."
    ),
    Status.NOT_FINITE: (
        "The wall condition, `front_flux` or initial temperature is NaN or infinite somewhere in "
        "its interval. Make it finite there."
    ),
    Status.WRONG_START: (
        "Initial.temperature is on the wrong side of the melting temperature (0 without a "
        "material). Keep it above for a melt layer and below for a frozen one."
    ),
    Status.VANISHED: (
        "The layer vanishes: `front_flux` removes it faster than the wall builds it. End `times` "
        "before that, or lower `front_flux`. If it has yet to form, start when it does, or give "
        "a far phase in place of `front_flux`."
    ),
    Status.NO_LAYER: (
        "`ExplicitEuler` cannot start from zero thickness, where its stable step is 0. Give a "
        "positive `Initial.front`, or use `Spectral`."
    ),
    Status.UNSTABLE: (
        "The step of `ExplicitEuler` exceeds its stability bound, s²/(2·cells²·diffusivity). "
        "Lower `step`, or leave it out to have a stable one picked."
    ),
    Status.COARSE_CLOCK: (
        "The times are too large for their span, or for so many jumps, at this precision. Count "
        "time from the start, or turn on `jax_enable_x64`."
    ),
    Status.STALLED: (
        "A time step did not converge, and results after it are NaN. Use more `steps` or leave "
        "them out. Check the wall condition for singularities. In float32, rounding can be the "
        "cause: turn on `jax_enable_x64`."
    ),
    Status.OUT_OF_STEPS: (
        "The scheme ran out of steps, and results after the last are NaN. Raise its `max_steps`. "
        "Give a rough signal as a `Series`. Give a very thin starting layer to `Spectral`."
    ),
    Status.ROUGH_START: (
        "Initial.temperature is too rough to integrate accurately. Give it as a `Series`, with a "
        "repeated point at each jump."
    ),
    Status.TOO_FEW_STEPS: (
        "The time steps miss the tolerance. Loosen `tolerance`. Or use more `steps`, or leave them "
        "out so that they adapt."
    ),
    Status.TOO_FEW_MODES: (
        "The temperature profile is too sharp for the spatial resolution. Raise `modes` of "
        "`Spectral`, or loosen `tolerance`."
    ),
    Status.TOO_FEW_CELLS: (
        "The energy balance shows a front error above the tolerance. Raise `cells` of "
        "`ExplicitEuler`, or use `Spectral`."
    ),
    Status.NARROW_PULSES: (
        "A function has a pulse so narrow that others like it may have been missed. Give it as a "
        "`Series`, with a repeated point at each jump."
    ),
    Status.NEEDS_HOLDING: (
        "A negative flux takes the wall to the melting point, and results after that are wrong. "
        "Give `Spectral(general=True)`, which keeps the wall at that point."
    ),
    Status.ROUGH_PROPERTY: (
        "The specific heat varies too sharply with temperature to integrate accurately. Give it "
        "as a `Series`."
    ),
    Status.COARSE_GRID: (
        "Half the cells and steps give a result that differs by more than the tolerance allows. "
        "Raise `cells`, shorten `step`, or loosen `tolerance`."
    ),
    Status.LONG_STEPS: (
        "The forcing varies within the time steps, so only its mean is followed. Shorten `step`, "
        "or average the forcing over each step."
    ),
    Status.NOT_PERIODIC: (
        "The spin-up has not settled into a periodic state. Raise `cycles`, start nearer to that "
        "state, or check that the heat over one period can balance."
    ),
    Status.NO_FRONT_FLUX: (
        "The enthalpy scheme has no single front for `front_flux`. Leave it out. Give that heat at "
        "the far end, as `FarPhase.boundary`."
    ),
    Status.BAD_BODY: (
        "The parts do not fit in the body: the front starts beyond the centre or the far end, the "
        "far end lies beyond the centre, or the layers do not fill it. Lengths run from the wall: "
        "keep `Initial.front` within `FarPhase.length`, and both within an inward radius."
    ),
    Status.WRONG_FAR: (
        "The far phase starts on the wrong side of the melting temperature. Keep it below for a "
        "melt layer and above for a frozen one, or check which phase the material names. For a "
        "body that starts in both phases, use `scheme=jstefan.Enthalpy()`. To ablate a solid that "
        "is the far phase, name its melt as the material."
    ),
    Status.SECOND_FRONT: (
        "The far end passes the melting temperature, which would start a second front there. "
        "Check the sign of `FarPhase.boundary`, or end `times` before that. To follow both fronts, "
        "use `scheme=jstefan.Enthalpy()`."
    ),
    Status.BAD_PROPERTY: (
        "The conductivity or the specific heat is not positive at a temperature that the body "
        "reaches, or its Series does not cover that temperature. Give it over the whole range, "
        "from the melting point on."
    ),
    Status.BAD_SURFACE: (
        "A value at the surface is impossible, such as an emissivity or an albedo outside 0 to 1, "
        "negative snowfall, or a temperature below absolute zero. Check each one and its unit."
    ),
    Status.NO_BALANCE: (
        "No temperature of the wall balances its `Heating`: the heat runs away with the "
        "temperature, jumps with it, or is not finite. Make it a smooth function that falls as "
        "the wall gets very hot, such as jnp.tanh in place of a switch."
    ),
    Status.ABLATED_AWAY: (
        "The solid at the wall ablates away entirely. End `times` before that, or start with a "
        "thicker body. For ice that goes and comes back, give `far=jstefan.Water(...)`."
    ),
    Status.COARSE_ICE: (
        "Half the layers and steps give ice that differs by more than the tolerance allows. Raise "
        "`layers` of `FloatingIce`, shorten its `step`, or loosen `tolerance`."
    ),
    Status.BAD_WATER: (
        "`Water` has no depth, or starts frozen or boiling. Give a depth above 0, and a "
        "temperature in °C from the melting point up (0 or less without a material)."
    ),
    Status.NO_WATER: (
        "The ice melts away, or has yet to form, and there is no water to take the heat. Give "
        "`far=jstefan.Water(depth, temperature)`, a thicker `initial` ice, or shorter `times`."
    ),
    Status.WARM_WALL: (
        "The wall's temperature is above the melting point while there is ice, which would melt "
        "it at once. If that is the air's temperature, give it to `Weather` or `Convection`."
    ),
    Status.SNOW_ON_WATER: (
        "There is `initial_snow` but no ice under it. Give `initial=jstefan.Initial(thickness)`."
    ),
    Status.BAD_REGION: (
        "The parts do not fit in the box: it has no size or reaches past its axis, a region or the "
        "first front lies outside it, or a fraction is not from 0 to 1. Check their sizes."
    ),
    Status.BAD_SIDE: (
        "A coefficient, conductivity or depth of snow is negative on a side of the box or on a "
        "pipe. Keep each at 0 or more."
    ),
    Status.ICE_OR_NOT: (
        "`Weather` treats ice unlike other solids, and guessed wrongly which this one is, since "
        "its properties are traced. Start from a name, as in Material.named('ice', density=...), "
        "or keep its density and latent heat out of the traced arguments."
    ),
    Status.BAD_BUOYANCY: (
        "The height, viscosity or strength of `Buoyancy` is not a positive number. Check them."
    ),
}


class Finding(enum.IntFlag):
    """Why an inversion or a fit is not `ok`: the bit flags in its `findings`.

    Several may be set at once. Unlike the result's `messages`, the flags can be read under `jit`
    and `vmap`. Compare them by name, since more may be added.

    - `BAD_INPUT`, `NEGATIVE`: the input is invalid, or a thickness is negative. With concrete
      inputs these raise `InputError`.
    - `RETREAT`: the front retreats, which no flux at the wall can make it do.
    - `NOT_CONVERGED`: the iteration has not converged.
    - `POOR_FIT`: the residuals are far above the noise, or slow and as large as the signal.
    - `UNINFORMATIVE`: the data say almost nothing about the flux.
    - `MISSED_CYCLE`: the residuals oscillate, so the flux needs a higher `resolution`.
    - `IMPLAUSIBLE`: the flux surges too late for the front to confirm it, or takes the wall below
      absolute zero.
    - `SMOOTHED`: the record has no scatter, so its noise cannot be estimated.
    - `CONFOUNDED`: the data cannot tell two unknowns apart.
    - `INACCURATE_MODEL`: the solution at the fitted values is not `ok`.
    - `FAR_FROM_GUESS`: an unknown ends over 4 prior standard deviations from its guess.
    - `MISSED_FORECAST`: held-out data lie far outside the band.

    Examples:
        Suppose that `int(estimate.findings)` is 20:

        >>> import jstefan
        >>> found = jstefan.Finding(20)
        >>> print([flag.name for flag in found])
        ['RETREAT', 'POOR_FIT']
        >>> jstefan.Finding.NOT_CONVERGED in found
        False
    """

    BAD_INPUT = enum.auto()
    NEGATIVE = enum.auto()
    RETREAT = enum.auto()
    NOT_CONVERGED = enum.auto()
    POOR_FIT = enum.auto()
    UNINFORMATIVE = enum.auto()
    MISSED_CYCLE = enum.auto()
    IMPLAUSIBLE = enum.auto()
    SMOOTHED = enum.auto()
    CONFOUNDED = enum.auto()
    INACCURATE_MODEL = enum.auto()
    FAR_FROM_GUESS = enum.auto()
    MISSED_FORECAST = enum.auto()


class AccuracyWarning(UserWarning):
    """The warning that a result is not `ok`. Its text gives the cause and the cure.

    A solve gives it when it misses its accuracy, and an inversion or a fit when its result is
    doubtful. The result is still returned, with the same text in its `messages`. Under `jit`,
    `vmap` or `grad` nothing is warned of, so check `ok`. It is a `UserWarning`, and
    `warnings.simplefilter("error", jstefan.AccuracyWarning)` makes it an exception.

    Examples:
        Unix timestamps are too large for one day in float32:

        >>> import warnings
        >>> import numpy as np
        >>> import jstefan
        >>> times = 1.7e9 + np.linspace(0, 86400, 31)
        >>> with warnings.catch_warnings(record=True) as caught:
        ...     warnings.simplefilter("always", jstefan.AccuracyWarning)
        ...     ice = jstefan.solve(jstefan.Temperature(-10.0), times, material="ice")
        >>> print(ice.ok, caught[-1].message)
        False The times are too large for their span...
    """


def first_failure(*checks: tuple[Any, Any]) -> Int[Array, ""]:
    """Return the status of the first `(failed, status)` pair that failed, or `Status.OK`."""
    status = jnp.int32(Status.OK)
    for failed, code in reversed(checks):
        status = jnp.where(failed, jnp.int32(code), status)
    return status
