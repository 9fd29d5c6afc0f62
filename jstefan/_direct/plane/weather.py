"""What `Weather` means on a side of a box."""

import dataclasses
from typing import Any

from ..._problem.section import BoxSetup
from ..._problem.weather import Weather
from ..floating.choosing import _refuse_snow, is_ice


def in_weather(setup: BoxSetup) -> BoxSetup:
    """`setup`, with each `Weather` as the heat balance of a bare surface. Snowfall is refused, and
    the melt does not run off."""

    def bare(wall: Any, path: str) -> Any:
        _refuse_snow(wall, path)
        material = setup.material
        if not isinstance(wall, Weather) or material is None:
            return wall
        icy = is_ice(material) if wall._icy is None else wall._icy
        return wall.on_ice(material.melting_temperature) if icy else wall

    for pipe in setup.pipes:
        _refuse_snow(pipe.material, "geometry.regions")
    paths = {name: "wall" if name == "wall" else f"geometry.sides.{name}" for name in setup.sides}
    return dataclasses.replace(
        setup, sides={name: bare(wall, paths[name]) for name, wall in setup.sides.items()}
    )
