"""What the docstring of a public name must hold, and how its example is run."""

import dataclasses
import doctest
import enum
import inspect
import pkgutil
import re
from pathlib import Path

import jax

API = Path(__file__).parents[1] / "docs" / "api"


def documented():
    """Each name that the site's reference shows, with the methods that it shows of a class."""
    entry = re.compile(r"^::: (\S+)(?:\n +options:\n +members: \[(.*?)\])?", re.M | re.S)
    for page in sorted(API.glob("*.md")):
        for name, members in entry.findall(page.read_text("utf-8")):
            yield name
            yield from (f"{name}.{member}" for member in re.findall(r"\w+", members))


def find(name):
    return pkgutil.resolve_name(name)


def own_docstring(thing):
    """The docstring that was written for `thing`. A class does not inherit one."""
    return inspect.cleandoc(thing.__doc__ or "")


def section(text, title):
    found = re.search(rf"^{title}:\n((?:(?: +.*)?(?:\n|$))+)", text, re.M)
    return found[1].strip("\n") if found else ""


def entries(text, title):
    """The entries `name: description` of a section. Several names may share a description."""
    found = re.findall(
        r"^ {4}([*\w, ]+): (.*(?:\n {5,}.*|\n(?=\n {5}))*)", section(text, title), re.M
    )
    return {name: words for names, words in found for name in re.findall(r"\w+", names)}


def parameters(thing):
    if inspect.ismodule(thing) or isinstance(thing, enum.EnumMeta):
        return []
    if inspect.isclass(thing) and not dataclasses.is_dataclass(thing):
        written = (vars(thing).get(method) for method in ("__init__", "__new__"))
        if not any(written):
            return []
    found = inspect.signature(thing).parameters.values()
    return [one for one in found if one.name not in ("self", "cls") and one.name[0] != "_"]


def faults(name, thing):
    """What the docstring of `thing` lacks."""
    text = own_docstring(thing)
    # The fields of a result are read, not passed, and so are attributes without defaults.
    arguments, attributes = entries(text, "Args"), entries(text, "Attributes")
    found = []
    for parameter in parameters(thing):
        words = arguments.get(parameter.name)
        if words is None and (arguments or parameter.name not in attributes):
            found.append(f"`{parameter.name}` is not described")
        elif words and parameter.default is not parameter.empty and "default" not in words.lower():
            found.append(f"the default of `{parameter.name}` is not stated")
    if not any(one.kind is one.VAR_KEYWORD for one in parameters(thing)):
        taken = {one.name for one in parameters(thing)}
        found += [f"`{stale}` is no argument" for stale in arguments if stale not in taken]
    returns = inspect.isroutine(thing) and inspect.signature(thing).return_annotation
    if returns not in (False, None, "None") and not section(text, "Returns"):
        found.append("it does not say what it returns")
    examples = doctest.DocTestParser().get_examples(section(text, "Examples"))
    # A result is had from a verb, so its example need not name its class.
    word = "jstefan" if attributes and not arguments else name.rpartition(".")[2]
    if not any(word in example.source for example in examples):
        found.append("no example uses it")
    elif not any(example.want for example in examples):
        found.append("its example shows no result")
    return found


def run_example(name):
    """Run the example as a reader would paste it: with nothing imported, and in float32."""
    test = doctest.DocTestParser().get_doctest(own_docstring(find(name)), {}, name, name, 0)
    test.globs["__name__"] = "example"
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    report, before = [], jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", False)
    try:
        tried = runner.run(test, out=report.append).attempted
    finally:
        jax.config.update("jax_enable_x64", before)
    return tried, "".join(report)
