"""The version, kinds and keys of the case file, which saving.py and loading.py share."""

from collections.abc import Callable
from typing import Any

from ..._direct.enthalpy.scheme import Enthalpy
from ..._direct.explicit_euler import ExplicitEuler
from ..._direct.floating.scheme import FloatingIce
from ..._direct.plane.scheme import Enthalpy2D
from ..._direct.spectral.scheme import Spectral
from ..._fitting.gauss_newton import GaussNewton
from ..._fitting.gradient_fit import GradientFit
from ..._fitting.ice_observations import IceOff, IceOn, SnowDepth
from ..._fitting.observations import Ablated, Front, Sensor, WallFlux
from ..._fitting.unknown_field import UnknownField
from ..._fitting.unknowns import Unknown, UnknownSeries
from ..._inverse.paper.tikhonov import Tikhonov
from ..._problem.box import Box, Region
from ..._problem.brine import BrineCapacity, BrineConductivity
from ..._problem.buoyancy import Buoyancy
from ..._problem.far import FarPhase
from ..._problem.field import Field
from ..._problem.functions import Series
from ..._problem.geometry import Cylinder, Sphere
from ..._problem.heating import Radiation
from ..._problem.inert import Inert
from ..._problem.initial import Initial
from ..._problem.layers import Layer
from ..._problem.material import Material
from ..._problem.shapes import Disc, Rectangle
from ..._problem.walls import Convection, Flux, Snow, Temperature
from ..._problem.water import Water
from ..._problem.weather import Weather
from ..tree import FACTORIES

FORMAT_VERSION = 1
HEADER = "# A jstefan case. Run it with `jstefan run`, or read it with jstefan.Case.load."
_CLASSES: tuple[type, ...] = (
    *(Flux, Temperature, Convection, Snow, Initial, FarPhase, Cylinder, Sphere),
    *(Material, Layer, BrineConductivity, BrineCapacity, Series, Unknown, UnknownSeries),
    *(Front, Sensor, WallFlux, Spectral, Enthalpy, ExplicitEuler),
    *(Radiation, Buoyancy, Inert, Ablated),
    *(Weather, Water, FloatingIce, IceOn, IceOff, SnowDepth),
    *(Box, Region, Rectangle, Disc, Field, UnknownField, Enthalpy2D),
    *(GaussNewton, GradientFit, Tikhonov),
)
KINDS: dict[str, Callable[..., Any]] = {each.__name__: each for each in _CLASSES} | FACTORIES
"""Every object that a case file can construct. A table names one of these as its `kind`."""
USUAL_KINDS = {"initial": "Initial", "far": "FarPhase", "buoyancy": "Buoyancy"}
READING = (
    *("time", "time_unit", "start", "until", "where", "date_order", "decimal", "encoding"),
    *("sheet", "separator", "timezone", "missing"),
)
"""The keywords of the readers that all series of one file usually share."""
