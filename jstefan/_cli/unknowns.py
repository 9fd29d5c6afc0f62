"""Turning --unknown, --varying and spreads into unknowns. The case supplies default priors."""

from typing import Any

from .. import Unknown, UnknownSeries
from .._case.quantities import SI, has_spread, with_spread
from .._case.summaries.names import UNKNOWNS
from .._files.output import quote
from .._files.units import Unit
from .._messages import InputError

_QUANTITIES = dict.fromkeys(("initial-front", "water-depth", "initial-snow"), "front")
_QUANTITIES |= {name: "flux" for name in UNKNOWNS if "flux" in name}
_QUANTITIES |= {name: "temperature" for name in UNKNOWNS if "temperature" in name}
ALIASES = {"ocean-heat": "front-flux", "wall-flux": "flux"}


def named_in(items: list[str] | None, flag: str) -> list[tuple[str, str]]:
    """Each name of a flag such as --unknown, and the text after its equals sign."""
    found = []
    for item in (part for text in items or () for part in text.split(",")):
        name, _, guess = item.partition("=")
        name = name.strip().lower().replace("_", "-")
        name = ALIASES.get(name, name)
        allowed = [each for each in UNKNOWNS if "flux" in each or flag != "--varying"]
        if name not in allowed:
            raise InputError(f"{flag} cannot be {quote(name)}. Choose from {', '.join(allowed)}.")
        found.append((name, guess.strip()))
    return found


class Wishes:
    """What the flags of a fit ask to find.

    `texts` has the typed value of each number that could be unknown. `varies` has an entry for each
    unknown, which is true for a function of time.
    """

    def __init__(self, flags: dict[str, Any]) -> None:
        texts = {name: flags.get(name.replace("-", "_")) for name in UNKNOWNS if name != "flux"}
        self.texts = {name: text for name, text in texts.items() if text is not None}
        self.varies = {name: False for name, text in self.texts.items() if has_spread(text)}
        for flag in "--unknown", "--varying":
            for name, guess in named_in(flags[flag[2:]], flag):
                if guess and name in self.texts:
                    raise InputError(f"{name} has two values. Give it one.")
                self.texts |= {name: guess} if guess else {}
                self.varies[name] = flag == "--varying" or self.varies.get(name, False)

    def numbers(self, physical: bool, bare: Unit) -> dict[str, Any]:
        """An unknown for each name, or a plain value if its spread is 0.

        `bare` is the unit of an initial front that states none.
        """
        found: dict[str, Any] = {}
        for name, varies in self.varies.items():
            guess = sd = None
            quantity, text = _QUANTITIES.get(name), self.texts.get(name)
            if name == "far-temperature" and (text is None or text == "sensors" or ":" in text):
                raise InputError(
                    "The unknown far-temperature is no part of this model. Give one "
                    "--far-temperature."
                )
            if text is not None:
                unit = bare if name == "initial-front" else SI
                guess, sd = with_spread(text, f"--{name}", quantity, physical, unit)
            if name == "flux" and guess is not None and guess <= 0:
                raise InputError(f"The guess of flux is {guess:g}. Give one above 0.")
            kind = UnknownSeries if varies else Unknown
            found[name] = guess if sd == 0 else kind(guess, sd=sd, positive=name == "flux")
        return found
