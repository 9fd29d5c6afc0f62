"""A Griffe extension that shows the arguments of each class that `pytree` makes a dataclass."""

import inspect
import pkgutil
from typing import Any

import griffe

KINDS = {
    inspect.Parameter.POSITIONAL_OR_KEYWORD: griffe.ParameterKind.positional_or_keyword,
    inspect.Parameter.KEYWORD_ONLY: griffe.ParameterKind.keyword_only,
}


class Signatures(griffe.Extension):
    def on_class_members(self, *, cls: griffe.Class, **_: Any) -> None:
        """Give an input class the `__init__` that it gets when it is imported."""
        if (
            "Args:" not in (cls.docstring.value if cls.docstring else "")
            or "__init__" in cls.members
        ):
            return
        parameters = [
            griffe.Parameter(
                one.name,
                kind=KINDS[one.kind],
                default=None if one.default is one.empty else repr(one.default),
            )
            for one in inspect.signature(pkgutil.resolve_name(cls.path)).parameters.values()
            if one.name[0] != "_"
        ]
        this = griffe.Parameter("self", kind=griffe.ParameterKind.positional_or_keyword)
        made = griffe.Function("__init__", parameters=griffe.Parameters(this, *parameters))
        cls.set_member("__init__", made)
