"""`Case`: one description of a problem, for Python, for files and for the command."""

import dataclasses
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from .._compile.tracing import is_traced
from .._direct.scheme import Scheme
from .._direct.solution import Solution
from .._fitting.fit import report
from .._fitting.loop import Method
from .._fitting.observations import Front, Observation
from .._inverse.estimate import Estimate
from .._messages import InputError
from .._problem.arrays import require_instance
from .._problem.box import Box
from .._problem.pending import library_of
from .._problem.status import AccuracyWarning
from .borehole import borehole_keywords
from .boxes import verbs as in_a_box
from .describing import case_text
from .fields import LENGTH, TEMPERATURE
from .fitting import Progress
from .fixing import fixed
from .flattening import Kept, joined, split
from .inverting import invert_case
from .joint import JointCase
from .outcome import CaseFit
from .series import in_si, time_dimension
from .solving import solve_case
from .tree import open_ends

PARTS = "wall", "material", "geometry", "far", "front_flux", "initial", "buoyancy"
VERBS = "solve", "invert", "fit", "map"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Case:
    r"""A whole problem: the keywords of `solve`, what is unknown in them, and what was measured.

    Use a case when the data have dates and units, or when a number of the model is to be fitted.
    One case can be solved, inverted, fitted, mapped over a grid and saved as a file. `print(case)`
    shows how every input was understood.

    The model is that of `solve`. In a slab with one phase, the layer $0 < x < s(t)$ obeys

    $$ρ c \frac{∂T}{∂t} = \frac{∂}{∂x} \left( k \frac{∂T}{∂x} \right)$$

    with the condition `wall` at $x = 0$. At the front, $x = s$, it is at the melting point, and

    $$ρ L \frac{ds}{dt} = ∓ k \frac{∂T}{∂x} - q$$

    where $q$ is `front_flux`, and the sign is − in melting and + in freezing. With `material=None`
    the problem is dimensionless: $k = ρ c = ρ L = 1$, the layer melts at 0, nothing has a unit, and
    times cannot be dates.

    Any number of the model may be an `Unknown`, and any function of time an `UnknownSeries` or a
    pandas or xarray series. An unknown is named by its path, such as `wall.conductivity`. If its
    guess or its `sd` is left out, the usual one for that field is taken. A series is converted from
    the unit in its `units` attribute, and with none it is in m, °C, W/m² or other SI units. NaN
    marks a gap. All series are put on one clock by their dates.

    A case is a pytree whose leaves are the plain numbers of the model, so `case.solve()` works
    under `jit`, `vmap` and `grad`. Labelled series and the settings are static.

    Args:
        wall: The condition at $x = 0$: a `Flux`, `Temperature`, `Convection`, `Snow`, `Heating`,
            `Radiation` or `Weather`. The default, None, leaves the wall's flux to be found as a
            function of time, by `invert` or `fit`.
        times: The times at which to report, sorted. They are dates, timedeltas or numbers. Numbers
            are in s, unless the case's series state another unit of time. The default, None, takes
            the times of the wall's series, or else those of the observations.
        initial: An `Initial`, with the thickness and the temperature at the start. With the
            default, None, a solve starts from no layer. A fit or an inversion then starts at the
            first measured thickness, and estimates it.
        material: The growing phase: a `Material`, the name of one, or a list of `Layer`s. With a
            material, all is in m, s, W/m² and °C. The default, None, is dimensionless.
        front_flux: The heat flux that reaches the front from beyond it and opposes growth, in W/m²,
            such as the ocean heat flux. The default, None, is no such flux.
        far: What lies beyond the front: a `FarPhase` that conducts, or well-mixed `Water`. With the
            default, None, all beyond the front is at the melting point. The `temperature` of a
            `FarPhase` may be "sensors", for the first readings of the fitted sensors.
        geometry: A `Cylinder`, a `Sphere`, or for two dimensions a `Box`. The default, None, is a
            slab.
        scheme: How the direct problem is discretised. The default, None, is `Enthalpy()` for
            layers, `FloatingIce()` for `Weather` on ice and over `Water`, `Enthalpy2D()` in a box,
            and otherwise `Spectral()`.
        observations: What was measured, as a dict from names of your choice to a `Front`, `Sensor`,
            `WallFlux`, `Ablated`, `SnowDepth`, `IceOn` or `IceOff`. The default is none.
        checks: Held-out observations, in the same form. A fit does not see them, and is scored on
            how well it predicts them. The default is none.
        method: The algorithm of a fit or an inversion. The default, None, is `GaussNewton`.
        duration: How long to run, in s, as a timedelta, or as text such as "36h". With the default,
            None, the case runs over all its times. With no series at all, a case needs `times`,
            `duration`, `until_front` or `until_temperature`. If no series drives the model, a
            `duration` may reach past the last observation, and a fit's `curves` then predict.
        points: Report at this many evenly spaced times. The default, None, keeps the case's times,
            or takes 201 if there are none.
        depths: Distances from the wall, in m or as text such as "5cm". Datasets, fits and maps then
            also give the temperature there. The default, None, is no depths.
        until_front: Solve until the layer is this thick, in m or as text such as "5cm". The
            default, None, sets no such end.
        until_temperature: Solve until a depth reaches a temperature, given as a pair of m and °C
            such as `(0.02, 40.0)`. The default, None, sets no such end.
        forecast_after: Fit the observations up to this time, and hold out the later ones to score
            the forecast. A date with no time of day includes that whole day. The default, None,
            fits all of them.
        wall_offset: How far the model's wall lies inside the measured layer, in m. It is taken off
            each measured thickness, and added to the depth of `Snow`. The default is 0.
        by: Split a fit into runs: one for each "season" of the measured front, each calendar
            "year", or each entry along the named dimension of the case's arrays. The runs share all
            unknown numbers except their initial states and the paths in `apart`. The default, None,
            is one run.
        apart: With `by`, the paths of the unknowns that are fitted separately for each run. The
            default is none.
        spreads: Standard deviations for an inversion's range with material uncertainty, each in its
            property's unit, such as `{"conductivity": 0.2, "front_flux": 0}`. An `Unknown` with an
            `sd` gives one too. By default they come from the catalogue of materials.
        keep_all: Whether to use every value. With the default, False, a fit drops spikes, and an
            inversion or a season is cut to the period in which the layer grows.
        clip: Whether to ignore all spells in which the wall's series works against the front,
            however long. A temperature is then taken as the melting point, and a flux as 0. With
            the default, False, a scheme of one phase refuses long or strong spells.
        bridge_gaps: Whether to join long gaps in the forcing by straight lines. With the default,
            False, `Enthalpy` refuses a gap of over four times the usual spacing, and `FloatingIce`
            refuses one that is also over 20 days.
        pool: Whether to invert a record with one value a year as one growing front. With the
            default, False, such a record is refused if it looks like yearly maxima.
        outputs: The names of the fields that `map` keeps if it is given no function. The default is
            "front", with "deepest" under `Enthalpy`, and "ice_on" and "ice_off" over `Water`.
        task: What `jstefan run` does: "solve", "invert", "fit" or "map". With the default, None, a
            case with one `Front` and no wall is inverted, and one with other observations is
            fitted. With no observations, it is mapped if it has a grid, and else solved.
        ablation: Whether what melts at the wall runs off. The default is False.
        buoyancy: A `Buoyancy`, if the melt convects. With the default, None, it only conducts.

    Raises:
        InputError: For bad input. Most checks wait until the case is solved, inverted, fitted or
            mapped. `print(case)` shows their message without raising.

    Examples:
        A synthetic month of air temperatures in K, over ice that starts 10 cm thick:

        >>> import pandas as pd
        >>> import jstefan
        >>> air = pd.Series(258.15, pd.date_range("2030-12-01", periods=31), name="air")
        >>> air.attrs["units"] = "K"
        >>> case = jstefan.Case(
        ...     jstefan.Convection(jstefan.Unknown(15.0, sd=5.0), air),
        ...     material="ice",
        ...     initial=jstefan.Initial(0.1),
        ... )
        >>> print(case)
        Case to solve
          Material          ice, growing by freezing
          Period            2030-12-01 to 2030-12-31 (30 days), at 31 times
          Wall              ambient, column 'air' (-15.0 °C, given in K); coefficient unknown
          First thickness   0.100 m
          wall.coefficient  unknown, from 15 ± 5 W/m²/K
          Scheme            Spectral
    """

    wall: Any = None
    times: Any = None
    _: dataclasses.KW_ONLY
    initial: Any = None
    material: Any = None
    front_flux: Any = None
    far: Any = None
    geometry: Any = None
    scheme: Scheme | None = None
    observations: Mapping[str, Observation] = dataclasses.field(default_factory=dict)
    checks: Mapping[str, Observation] = dataclasses.field(default_factory=dict)
    method: Method | None = None
    duration: Any = None
    points: int | None = None
    depths: Any = None
    until_front: float | None = None
    until_temperature: Any = None
    forecast_after: Any = None
    wall_offset: float = 0.0
    by: str | None = None
    apart: Sequence[str] = ()
    spreads: Mapping[str, float] = dataclasses.field(default_factory=dict)
    keep_all: bool = False
    clip: bool = False
    bridge_gaps: bool = False
    pool: bool = False
    outputs: Sequence[str] = ()
    task: str | None = None
    ablation: bool = False
    buoyancy: Any = None

    def __post_init__(self) -> None:
        for name in "observations", "checks", "spreads":
            if not isinstance(value := getattr(self, name) or {}, Mapping):
                raise InputError(f"`{name}` must be a dict with a name for each entry. Name them.")
            self.__dict__[name] = {str(key): each for key, each in value.items()}
        for name in "apart", "outputs":
            value = getattr(self, name)
            self.__dict__[name] = (value,) if isinstance(value, str) else tuple(value)
        if self.scheme is not None:
            require_instance(self.scheme, Scheme, "`scheme`", "jstefan.Enthalpy()")
        if self.method is not None:
            require_instance(self.method, Method, "`method`", "jstefan.GaussNewton()")
        if self.ablation not in (True, False):
            raise InputError(f"`ablation` is {self.ablation!r}. Give True or False.")
        if self.task not in (None, *VERBS):
            raise InputError(f"`task` is {self.task!r}. Choose from {', '.join(VERBS)}.")
        if self.apart and self.by is None:
            raise InputError("`apart` is given, but there is one run. Give `by`, or leave it out.")
        pair = self.until_temperature
        if pair is not None and not (isinstance(pair, Sequence) and len(pair) == 2):
            raise InputError(
                "`until_temperature` must be a depth and a temperature, as (0.02, 40.0)."
            )
        physical = self.material is not None
        if pair is not None:
            self.__dict__["until_temperature"] = tuple(
                in_si("until_temperature", each, physical, quantity)
                for each, quantity in zip(pair, (LENGTH, TEMPERATURE), strict=True)
            )
        for name in "depths", "until_front", "wall_offset":
            self.__dict__[name] = in_si(name, getattr(self, name), physical)
        if self.depths is not None and not np.all(np.asarray(self.depths) >= 0):
            raise InputError("`depths` has a negative value. Give distances from the wall.")

    @classmethod
    def borehole(
        cls, temperatures: Any, material: Any = None, far_material: Any = None, **keywords: Any
    ) -> "Case":
        """Make a case from a string of thermometers in ground that freezes and thaws.

        The top sensor gives the temperature of the wall, and the bottom sensor that of the far end.
        The sensors between them are fitted, as the observation "string", and the first readings
        give the initial temperature. The scheme is `Enthalpy(cells=48, tolerance=0.03)`.

        Sensors above the ground are left out. So is a sensor at either end that has under 80 % of
        the values of the most complete one. Depths in the results count from the top sensor that is
        used, whose own depth is the case's `wall_offset`.

        Args:
            temperatures: The readings, in °C unless they state a unit. They are an xarray array
                along the time and a depth, a pandas table whose columns are named by their depths
                in m, or a dict of series by depth in m.
            material: The thawed ground, in any form that `Case` takes. The default, None, is one
                soil whose ice content, thawed conductivity and frozen conductivity are unknown.
            far_material: The frozen ground, if `material` is given and has no other phase in the
                catalogue. The default, None, takes the catalogue's.
            **keywords: Any other keywords of `Case`. They override those that are set here.

        Returns:
            A `Case`. Its `fit().deepest` is the active-layer thickness of each year, with its band.

        Raises:
            InputError: If there are not two nearly complete sensors with another between them.

        Examples:
            A synthetic year at four depths, from a damped annual wave:

            >>> import numpy as np
            >>> import pandas as pd
            >>> import jstefan
            >>> phase = 2 * np.pi * np.arange(365) / 365
            >>> table = pd.DataFrame(
            ...     {x: -6 - 12 * np.exp(-x / 2) * np.cos(phase - x / 2) for x in (0.1, 0.5, 1, 3)},
            ...     pd.date_range("2030-01-01", periods=365),
            ... )
            >>> case = jstefan.Case.borehole(table)
            >>> print(case.wall_offset, case.observations["string"].depth, case.far.length)
            0.1 [0.4, 0.9] 2.9
        """
        return cls(**borehole_keywords(temperatures, material, far_material) | keywords)

    @staticmethod
    def join(
        cases: Mapping[Any, "Case"],
        *,
        shared: Sequence[str] | None = None,
        apart: Sequence[str] | None = None,
    ) -> JointCase:
        """Join several sites, seasons or experiments, to fit them together.

        Each case becomes a run, with its own times, wall and material. The fit compares all runs
        with their observations at once, and a shared unknown has one value in all of them. If
        neither `shared` nor `apart` is given, cases share an unknown where they contain the same
        `Unknown` object. An `UnknownSeries` cannot be shared, since each run has its own clock.

        Args:
            cases: A dict from the label of each run to its `Case`. None of them may have a `Box`.
            shared: The paths of the unknowns that the runs share. All others are fitted for each
                run. The default is None.
            apart: The paths of the unknowns that are fitted for each run, as its initial state and
                any `UnknownSeries` also are. All others are shared. The default is None. Give at
                most one of `shared` and `apart`.

        Returns:
            A joint case, which can be printed and saved. Its `fit()` returns one `CaseFit`, in
            which a run's own unknown is named like "north/initial.front". Its `solve()` and
            `invert()` return a dict of results by label.

        Examples:
            Two synthetic lakes, with one unknown heat transfer coefficient between them:

            >>> import pandas as pd
            >>> import jstefan
            >>> days = pd.date_range("2030-12-01", periods=3, freq="10D")
            >>> def lake(air, thicknesses):
            ...     ice = jstefan.Front(pd.Series(thicknesses, days))
            ...     wall = jstefan.Convection(jstefan.Unknown(), air)
            ...     return jstefan.Case(wall, material="ice", observations={"ice": ice})
            >>> lakes = {"north": lake(-20, [0.1, 0.39, 0.6]), "south": lake(-8, [0.1, 0.24, 0.35])}
            >>> both = jstefan.Case.join(lakes, shared=["wall.coefficient"])
            >>> print(str(both).splitlines()[0])
            Case to fit in 2 runs, which share wall.coefficient
        """
        return JointCase(cases, shared, apart)

    @staticmethod
    def load(path: str | os.PathLike[str]) -> Any:
        """Read a case file, and the data files that it refers to.

        A case file is TOML, as `save` writes it. Its keys are `format_version` and the keywords of
        `Case`. An object is a table with its `kind` and its arguments, and a number may be text
        with a unit. Loading runs no code from the file.

        Args:
            path: The case file. The paths inside it are relative to its folder.

        Returns:
            The `Case`. If the file has several `runs`, it is a joint case, as from `Case.join`.

        Raises:
            InputError: For a misspelt key, a wrong unit or a missing file, with the key's path.

        Examples:
            >>> from pathlib import Path
            >>> import jstefan
            >>> _ = Path("pond.toml").write_text('''
            ... format_version = 1
            ... material = "ice"
            ... wall = { kind = "Temperature", temperature = "263.15 K" }
            ... until_front = "20 cm"
            ... ''')
            >>> case = jstefan.Case.load("pond.toml")
            >>> print(case.material, case.until_front)
            ice 0.2
        """
        from .casefile.loading import load

        return load(path)

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the case as a TOML file, which `Case.load` reads and `jstefan run` runs.

        A series that is still as it was read from a file is saved as a relative path to that file.
        A series that was made or changed in Python is written beside the case, as CSV, or for a
        grid as netCDF. Only an earlier case file and its own series are ever overwritten.

        Args:
            path: The file to write.

        Returns:
            The path of the case file.

        Raises:
            InputError: If the case contains a Python function or a class of your own, or if saving
                would overwrite another kind of file.

        Examples:
            >>> import jstefan
            >>> case = jstefan.Case(jstefan.Temperature(-10.0), material="ice", duration="30d")
            >>> print(case.save("month.toml").read_text("utf-8").strip())
            # A jstefan case. Run it with `jstefan run`, or read it with jstefan.Case.load.
            format_version = 1
            material = "ice"
            duration = "30d"
            <BLANKLINE>
            [wall]
            kind = "Temperature"
            temperature = -10.0
        """
        from .casefile.saving import save

        return save(self, path)

    @property
    def parts(self) -> dict[str, Any]:
        """The keywords of `solve` that describe the physics, by name, except `ablation`."""
        return {name: getattr(self, name) for name in PARTS}

    @property
    def is_boxed(self) -> bool:
        """Whether the geometry is a `Box`, so that the case has two dimensions."""
        return isinstance(self.geometry, Box)

    @property
    def verb(self) -> str:
        """The task of `jstefan run`: `task`, or else what the inputs call for."""
        if self.task is not None:
            return self.task
        if self.observations:
            kinds = [type(each) for each in self.observations.values()]
            simple = not (self.by or self.ablation or self.buoyancy)
            return "invert" if self.wall is None and kinds == [Front] and simple else "fit"
        if self.is_boxed:
            return "solve"
        gridded = (
            set(end.dims) - {time_dimension(end), *["depth", "z"] * path.endswith("temperature")}
            for path, end in open_ends(self.parts)
            if library_of(end) == "xarray"
        )
        return "map" if any(gridded) else "solve"

    def replace(self, **changes: Any) -> "Case":
        """Return a copy of the case with some keywords changed.

        Args:
            **changes: Keywords of `Case`, with their new values. Each replaces the whole of the old
                value, so to change one number of the wall, give a new `wall`.

        Returns:
            A new `Case`. The original is unchanged.

        Examples:
            >>> import jstefan
            >>> lake = jstefan.Case(jstefan.Temperature(-10.0), material="ice", duration="30d")
            >>> sea = lake.replace(material="sea-ice", front_flux=2.0)
            >>> print(lake.material, sea.material, sea.duration)
            ice sea-ice 30d
        """
        return dataclasses.replace(self, **changes)

    def fixed(self, values: Any) -> "Case":
        """Return a copy of the case with values in place of its unknowns.

        Use it to run a fitted model on other data: `case.fixed(result).replace(...).solve()`. An
        unknown that `values` lacks stays unknown, so what was fitted in some winters can be tried
        on others. If the fit began at a thickness that was measured after the wall's record starts,
        the copy has the fit's `times`.

        Args:
            values: The result of `fit`, or a dict from the paths of unknowns to their values, in m,
                °C, W/m² or other SI units.

        Returns:
            A new `Case`.

        Raises:
            InputError: If a dict names a path that is not unknown.

        Examples:
            >>> import jstefan
            >>> case = jstefan.Case(
            ...     jstefan.Temperature(-10.0), material="ice", front_flux=jstefan.Unknown()
            ... )
            >>> print(case.fixed({"front_flux": 3.5}).front_flux)
            3.5
        """
        return fixed(self, values)

    def solve(self) -> Solution:
        """Solve the direct problem: from the wall's condition to the front and the temperatures.

        Each unknown takes its guess, and a note says so. With `until_front` or `until_temperature`,
        the solution ends when that happens. If the result is not `ok`, an `AccuracyWarning` is
        issued. Under `jit`, `vmap` or `grad`, check `ok` yourself.

        Returns:
            A `Solution`. If the case has dates, the solution's `times` count seconds from the first
            date, its methods take dates too, and `to_xarray()` lies along the dates.

        Raises:
            InputError: For bad input, or if the case has a grid, which needs `map`.

        Examples:
            A wall at −10 °C grows this much ice in December, in m:

            >>> import pandas as pd
            >>> import jstefan
            >>> days = pd.date_range("2030-12-01", periods=31)
            >>> ice = jstefan.Case(jstefan.Temperature(-10.0), days, material="ice").solve()
            >>> print(f"{ice.to_xarray().front.sel(time='2030-12-31'):.2f}")
            0.60
        """
        return warned((in_a_box.solve if self.is_boxed else solve_case)(self))

    def invert(self) -> Estimate:
        """Find the heat flux at the wall from the measured front, with its 95 % band.

        This is `jstefan.invert` for a case. The case must have one `Front` as its only observation,
        and no `checks`. Its `wall` is left out, or is a `Flux` that is unknown. The flux is
        positive where it makes the layer grow.

        Unless the case has `keep_all`, a far phase or a box, the record is first cut to the period
        in which the layer grows, and a note says what was cut. The first thickness is estimated
        from the record alone, unless it is given as a number.

        Other unknowns are not fitted: each takes its guess, and its `sd` enters
        the range with material uncertainty, `second_range`. In a box they are refused. If the
        result is not `ok`, an `AccuracyWarning` is issued.

        Returns:
            An `Estimate`, which has the case's dates. Its `flux`, `lower` and `upper` are in W/m².

        Raises:
            InputError: For bad input, or if the case has other observations or a known wall.

        Examples:
            Synthetic ice under a wall at −10 °C, from Neumann's exact solution with 2 mm of noise.
            The true flux in the middle of the record is 44.4 W/m².

            >>> import numpy as np
            >>> import pandas as pd
            >>> import jstefan
            >>> noise = np.random.default_rng(0).normal(0, 0.002, 31)
            >>> days = pd.date_range("2030-12-01", periods=31)
            >>> ice = pd.Series(0.1089 * np.sqrt(np.arange(5, 36)) + noise, days)
            >>> case = jstefan.Case(material="ice", observations={"ice": jstefan.Front(ice)})
            >>> print(f"{case.invert().flux[15]:.0f}")
            45
        """
        return warned(in_a_box.invert(self) if self.is_boxed else invert_case(self).result())

    def fit(self, progress: Progress | None = None) -> CaseFit:
        """Find the unknowns from the observations, and predict the checks and the forecast.

        This is `jstefan.fit` with the case as its model. It finds the posterior mode, which
        minimises

        $$(y - m(z))^T C^{-1} (y - m(z)) + z^T z$$

        where $y$ are the measured values, $m$ is the model's prediction of them, and $z$ are the
        unknowns in coordinates in which their prior is standard normal. $C$ is the covariance of
        the noise, which is estimated unless it is given. For an `UnknownSeries`, priors of several
        sizes and smoothnesses are weighed by their marginal likelihood. The 95 % bands come from
        the Laplace approximation. They allow for the uncertainty of the unknowns, but not for a
        wrong model or for errors in the wall's record.

        A wall or a first thickness that the case leaves out is unknown too. The default scheme
        starts coarse. It is refined at most twice, if it misses its accuracy or its error is large
        beside the noise. A long fit tunes the scheme for speed first. If the result is not `ok`, an
        `AccuracyWarning` is issued.

        Args:
            progress: A function, such as `print`, that is given a line of text whenever the fit is
                repeated with another scheme. The default, None, reports nothing.

        Returns:
            A `CaseFit`, in which each unknown is named by its path. A case with a `Box` returns a
            `Fit` with such names and `held_out`.

        Raises:
            InputError: For bad input, or if nothing is unknown or nothing was measured.

        Examples:
            The wall's temperature, in °C, from synthetic ice. The data are Neumann's exact solution
            for −10 °C, with 2 mm of noise.

            >>> import numpy as np
            >>> import pandas as pd
            >>> import jstefan
            >>> noise = np.random.default_rng(0).normal(0, 0.002, 31)
            >>> days = pd.date_range("2030-12-01", periods=31)
            >>> ice = pd.Series(0.1089 * np.sqrt(np.arange(5, 36)) + noise, days)
            >>> case = jstefan.Case(
            ...     jstefan.Temperature(jstefan.Unknown(-5.0)),
            ...     material="ice",
            ...     observations={"ice": jstefan.Front(ice)},
            ...     forecast_after="2030-12-21",
            ... )
            >>> print(f"{case.fit()['wall.temperature'].value:.0f}")
            -10
        """
        result: Any = in_a_box.fit(self) if self.is_boxed else self.as_joint().fitted(progress)
        if not is_traced(result.ok):
            report(result)
        return result

    def map(
        self, function: Callable[[Solution], Mapping[str, Any]] | None = None, **options: Any
    ) -> Any:
        """Solve the case in every cell of a grid.

        The grid is formed by the dimensions, besides time, of the case's xarray arrays. Any number
        or function of time in the model may be such an array. The cells are solved in batches,
        through `batch`, and each unknown takes its guess.

        A cell that misses its accuracy is solved again with a finer scheme, at most twice. Nothing
        is raised for a single cell, so check `ok`. A large map with no `scheme` tunes a cheaper one
        on a sample of its cells, and the default scheme solves any cell that the tuned one fails.

        Args:
            function: A function from one cell's `Solution` to a dict of arrays, which JAX can
                trace. The default, None, gives the case's `outputs`, and the temperature at its
                `depths`.
            **options: The only one is `progress`, a function that is called after each batch with
                the number of cells in it. By default there is none.

        Returns:
            An `xarray.Dataset` of those arrays, with `ok` and `status` for each cell. An axis as
            long as the times, the years or the `depths` gets their coordinate. A cell with any
            missing input is skipped: it is NaN and not `ok`, and its `status` is −1. The dataset is
            lazy if the inputs are backed by Dask.

        Raises:
            InputError: If the case has no grid, its arrays lie on different grids, or it has a
                `Box`, `until_front` or `until_temperature`.

        Examples:
            The ice after 30 days, in m, at three sites, of which one has no data:

            >>> import numpy as np
            >>> import xarray
            >>> import jstefan
            >>> times = np.linspace(0, 30 * 86400, 31)
            >>> cold = xarray.DataArray([-5.0, -10.0, np.nan], dims="site")
            >>> case = jstefan.Case(jstefan.Temperature(cold), times, material="ice")
            >>> found = case.map(lambda solution: {"ice": solution.front[-1]})
            >>> print(found["ice"].values.round(2), found["ok"].values)
            [0.42 0.6   nan] [ True  True False]
        """
        from .mapping import map_case

        return map_case(self, function, **options)

    def as_joint(self) -> JointCase:
        """Wrap the case as a joint case of one member, which is the form that is fitted."""
        return JointCase({"": self}, apart=self.apart)

    def __repr__(self) -> str:
        return (in_a_box.text if self.is_boxed else case_text)(self)


def _flatten(case: Case) -> tuple[list[Any], Any]:
    leaves: list[Any] = []
    rest = {name: value for name, value in vars(case).items() if name not in PARTS}
    return leaves, (split(case.parts, leaves), Kept.of(rest))


def _unflatten(structure: Any, leaves: Any) -> Case:
    case = object.__new__(Case)
    case.__dict__.update(joined(structure[0], iter(leaves)) | structure[1].value)
    return case


jax.tree_util.register_pytree_node(Case, _flatten, _unflatten)


def warned(result: Any, depth: int = 1) -> Any:
    """Issue each of the result's messages as a warning, and return the result.

    The warning points to the user's line, which is `depth` calls above this function's caller.
    """
    for message in [] if is_traced(result.ok) else result.messages:
        warnings.warn(message, AccuracyWarning, stacklevel=2 + depth)
    return result
