"""The named materials, with the source of each. Units are SI, temperatures in °C."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from .._messages import InputError


class Properties(NamedTuple):
    """The numeric fields of a `Material`, in its order."""

    conductivity: Any
    density: Any
    specific_heat: Any
    latent_heat: Any
    melting_temperature: Any = 0.0


class Liquid(NamedTuple):
    """What decides whether a melt convects: its viscosity in Pa s, and how its density varies."""

    viscosity: float
    warming: tuple[float, ...]
    """Temperatures, in K above the melting point."""
    density: tuple[float, ...]
    """The density at each of `warming`, as a share of the density at the melting point."""

    @classmethod
    def expanding(cls, viscosity: float, per_kelvin: float) -> "Liquid":
        """Make a liquid with a constant volume expansion, `per_kelvin`."""
        return cls(viscosity, (0.0, 1000.0), (1.0, 1 - 1000 * per_kelvin))


class Spreads(NamedTuple):
    """The uncertainty of a named material: one standard deviation of each property.

    The first four are shares of the value, and the rest are in the property's unit.
    docs/materials.md says which have a source, and which are judgement.
    """

    conductivity: float
    density: float
    specific_heat: float
    latent_heat: float
    melting_temperature: float = 0.0
    ice_content: float = 0.0
    front_flux: float = 0.0
    """The standard deviation of a season's mean front flux about `Entry.front_flux`, in W/m²."""


_HANDBOOK = Spreads(0.05, 0.01, 0.03, 0.02)


@dataclass(frozen=True)
class Entry:
    """One row of the catalogue. A soil's properties are a function of its ice content."""

    description: str
    source: str
    freezing: bool
    properties: Properties | Callable[[Any], Properties]
    liquid: Liquid | None = None
    spreads: Spreads = _HANDBOOK
    front_flux: float = 0.0
    """The heat that typically reaches the front from beyond it in the field, in W/m²."""

    @property
    def needs_ice_content(self) -> bool:
        return callable(self.properties)


_ICE = Properties(2.14, 916.72, 2096.7, 333_427.0)
_WATER = Properties(0.562, 999.8, 4219.0, _ICE.latent_heat)
_GRAINS = Properties(3.0, 2650.0, 750.0, 0.0)
# IAPWS-95 at one atmosphere, in kg/m³ by °C. Water is densest at 4 °C.
_WATER_DENSITY = {
    **{0: 999.843, 1: 999.902, 2: 999.943, 3: 999.967, 4: 999.975, 6: 999.943, 8: 999.851},
    **{10: 999.702, 20: 998.207, 30: 995.649, 40: 992.216, 60: 983.196, 80: 971.790, 99: 959.066},
}
# TEOS-10 at the surface, for a practical salinity of 33, which freezes at −1.8 °C.
_SEA_DENSITY: dict[float, float] = {
    **{-1.8: 1026.559, 0: 1026.494, 2: 1026.371, 5: 1026.091, 10: 1025.393, 20: 1023.242},
    **{30: 1020.228, 40: 1016.494},
}


def _soil(pores: Properties, ice_content: Any) -> Properties:
    """Return the properties of a saturated soil whose pores hold ice or water, as `pores` says.

    The pores are a volume fraction θ, the `ice_content`, and the rest is mineral grains. Heat
    capacities add by mass, and

        √k = θ √k_pores + (1 − θ) √k_grains,    ρL = θ ρ_ice L_ice
    """
    water = ice_content * _ICE.density
    grains = (1 - ice_content) * _GRAINS.density
    density = water + grains
    root = ice_content * pores.conductivity**0.5 + (1 - ice_content) * _GRAINS.conductivity**0.5
    capacity = water * pores.specific_heat + grains * _GRAINS.specific_heat
    return Properties(root**2, density, capacity / density, water * _ICE.latent_heat / density)


SNOW_CONDUCTIVITY = 0.3
"""In W/m/K. On Arctic sea ice, samples give 0.26 and buoys 0.39: see docs/materials.md."""

_SOIL_SPREADS = Spreads(0.25, 0.0, 0.1, 0.0, ice_content=0.05, front_flux=2.0)
_SOIL_SOURCE = (
    "Square-root mixing rule as in PermafrostTools (after Cosenza et al. 2003); "
    "the grains' properties are assumed"
)
_LAURIC_SOURCE = "Kamkari et al. (2014), as in thermalbench; both phases have the melt's density"

CATALOGUE: dict[str, Entry] = {
    "ice": Entry(
        "Pure ice at 0 °C, growing into fresh water",
        "IAPWS R10-06 and IAPWS-95 at the melting point; conductivity from a handbook table",
        True,
        _ICE,
        spreads=Spreads(0.05, 0.01, 0.03, 0.0, front_flux=2.0),
        front_flux=2.0,
    ),
    "water": Entry(
        "Melt water at 0 °C, growing into ice",
        "Geothermal Energy (2021), doi:10.1186/s40517-021-00207-x, Table 2; latent heat as ice",
        False,
        _WATER,
        Liquid(
            1.79e-3,
            tuple(_WATER_DENSITY),
            tuple(density / _WATER_DENSITY[0] for density in _WATER_DENSITY.values()),
        ),
    ),
    "sea-ice": Entry(
        "Sea ice with 9.6 % brine at its base, growing into sea water",
        "Constants of the Icepack sea-ice model; latent heat reduced by the brine fraction",
        True,
        Properties(2.0, 917.0, 2106.0, 301_900.0, -1.8),
        spreads=Spreads(0.07, 0.02, 0.3, 0.06, 0.1, front_flux=2.0),
        front_flux=2.0,
    ),
    "sea-water": Entry(
        "Sea water at its freezing point, growing into sea ice",
        "Conductivity as water; density and specific heat rounded; latent heat as sea-ice",
        False,
        Properties(_WATER.conductivity, 1027.0, 3990.0, 301_900.0, -1.8),
        Liquid(
            1.9e-3,
            tuple(degrees + 1.8 for degrees in _SEA_DENSITY),
            tuple(density / _SEA_DENSITY[-1.8] for density in _SEA_DENSITY.values()),
        ),
    ),
    "octadecane": Entry(
        "Molten n-octadecane (paraffin), growing into its solid",
        "ChemSep database correlations at the melting point, as in OMChemSim",
        False,
        Properties(0.147, 774.7, 2218.0, 243_600.0, 28.18),
        Liquid.expanding(3.92e-3, 8.0e-4),
    ),
    "solid-octadecane": Entry(
        "Solid n-octadecane, growing into its melt",
        "Specific heat from the CRC tables; conductivity and density as commonly quoted",
        True,
        Properties(0.358, 865.0, 1908.0, 243_600.0, 28.18),
        spreads=Spreads(0.2, 0.03, 0.05, 0.02),
    ),
    "lauric-acid": Entry(
        "Molten lauric acid, growing into its solid",
        _LAURIC_SOURCE,
        False,
        Properties(0.14, 885.0, 2390.0, 187_210.0, 45.85),
        Liquid.expanding(5.93e-3, 8.2e-4),
        _HANDBOOK._replace(melting_temperature=1.4),
    ),
    "solid-lauric-acid": Entry(
        "Solid lauric acid, growing into its melt",
        _LAURIC_SOURCE,
        True,
        Properties(0.16, 885.0, 2180.0, 187_210.0, 45.85),
        spreads=Spreads(0.1, 0.06, 0.05, 0.02, 1.4),
    ),
    "gallium": Entry(
        "Molten gallium, growing into its solid",
        "MOOSE's model of the melting experiment of Gau and Viskanta (1986)",
        False,
        Properties(32.0, 6093.0, 381.5, 80_160.0, 29.78),
        Liquid.expanding(1.81e-3, 1.2e-4),
    ),
    "solid-gallium": Entry(
        "Solid gallium, growing into its melt",
        "Specific heat from the JANAF tables; conductivity and density from element tables",
        True,
        Properties(41.0, 5904.0, 374.8, 80_160.0, 29.78),
        spreads=Spreads(0.3, 0.01, 0.03, 0.02),
    ),
    "aluminium": Entry(
        "Molten aluminium, growing into its solid",
        "CRC and JANAF tables as in the chemicals package; conductivity from a secondary fit",
        False,
        Properties(89.3, 2377.0, 1177.0, 396_900.0, 660.32),
        Liquid.expanding(1.2e-3, 1.31e-4),
    ),
    "solid-aluminium": Entry(
        "Solid aluminium, growing into its melt",
        "Specific heat from the JANAF tables; conductivity and density as commonly quoted",
        True,
        Properties(211.0, 2550.0, 1222.0, 396_900.0, 660.32),
    ),
    "steel": Entry(
        "Molten stainless steel 316L, growing into its solid",
        "Kim (1975), at 1700 K; density as solid-steel",
        False,
        Properties(17.98, 7230.0, 770.4, 268_000.0, 1427.0),
        Liquid.expanding(6.4e-3, 8.2e-5),
        Spreads(0.3, 0.05, 0.05, 0.05, 15.0),
    ),
    "solid-steel": Entry(
        "Solid stainless steel 316L, growing into its melt",
        "MOOSE's fits to the tables of Mills, carried on to 1427 °C; latent heat as steel",
        True,
        Properties(31.4, 7230.0, 737.0, 268_000.0, 1427.0),
        spreads=Spreads(0.1, 0.03, 0.05, 0.05, 15.0),
    ),
    "thawing-soil": Entry(
        "Thawed, saturated mineral soil, growing into frozen ground",
        _SOIL_SOURCE,
        False,
        partial(_soil, _WATER),
        spreads=_SOIL_SPREADS,
        front_flux=2.0,
    ),
    "freezing-soil": Entry(
        "Frozen, saturated mineral soil, growing into unfrozen ground",
        _SOIL_SOURCE,
        True,
        partial(_soil, _ICE),
        spreads=_SOIL_SPREADS,
        front_flux=2.0,
    ),
}


PAIRS = (
    ("ice", "water"),
    ("sea-ice", "sea-water"),
    ("freezing-soil", "thawing-soil"),
    *(
        (f"solid-{name}", name)
        for name in ("octadecane", "lauric-acid", "gallium", "aluminium", "steel")
    ),
)


def pair_of(name: str) -> str:
    """Return the name of the other phase of the same substance."""
    return next(pair[1 - pair.index(name)] for pair in PAIRS if name in pair)


def canonical_name(name: str) -> str:
    """Return the catalogue's spelling of `name`, or raise if it has no such material."""
    key = "-".join(str(name).lower().replace("_", " ").split())
    key = key.replace("aluminum", "aluminium").replace("n-octadecane", "octadecane")
    if key not in CATALOGUE:
        raise InputError(
            f"There is no material named {name!r}. Choose one of {', '.join(CATALOGUE)}, "
            "or give your own properties, for instance in a .toml file.",
            "material",
        )
    return key
