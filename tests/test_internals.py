"""Private and experimental interfaces stay in one package, which the library can do without."""

import ast
import graphlib
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "jstefan"
ROOM = sorted((PACKAGE / "_compile").rglob("*.py"))
PRIVATE = re.compile(
    r"jax\.(core|extend|interpreters|experimental|lib|_src|config\.values)\b|jaxlib\b"
    r"|(jax|jnp|lax|np|numpy)\.(\w+\.)*_[a-z]|.*\.(aval|primal|jaxpr|eqns|consts|invars)$"
)


def module_name(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)


def nodes(path):
    return ast.walk(ast.parse(path.read_text("utf-8")))


def imported(path):
    """The full name of all that a file imports, in a function or under TYPE_CHECKING too."""
    for node in nodes(path):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parts = module_name(path).split(".")[: -node.level] if node.level else []
            parts += [node.module] if node.module else []
            yield from (".".join([*parts, alias.name]) for alias in node.names)


def private_names(path):
    names = [ast.unparse(node) for node in nodes(path) if isinstance(node, ast.Attribute)]
    texts = [node.value for node in nodes(path) if isinstance(node, ast.Constant)]
    options = [text for text in texts if isinstance(text, str) and text.startswith("xla_")]
    return [*filter(PRIVATE.match, [*imported(path), *names]), *options]


def test_only_the_internals_use_private_names():
    found = {module_name(path): private_names(path) for path in PACKAGE.rglob("*.py")}
    inside = {name for name in found if name.startswith("jstefan._compile.internals.")}
    assert {name: uses for name, uses in found.items() if uses and name not in inside} == {}
    assert "jax.extend.core.Primitive" in found["jstefan._compile.internals.kernel"]


def test_only_the_room_imports_its_internals():
    outside = set(PACKAGE.rglob("*.py")) - set(ROOM)
    assert [path for path in outside if any(".internals" in n for n in imported(path))] == []


def test_the_room_imports_no_other_and_has_no_circle():
    modules, graph = set(map(module_name, ROOM)), {}
    for path in ROOM:
        own = [name for name in imported(path) if name.startswith("jstefan")]
        assert [name for name in own if not name.startswith("jstefan._compile.")] == [], path
        graph[module_name(path)] = {n if n in modules else n.rpartition(".")[0] for n in own}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == modules


def run_blocked(how, work, folder):
    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    environment["JSTEFAN_KERNELS"] = "off" if how == "off" else "on"
    command = [sys.executable, Path(__file__).with_name("blocked_program.py"), how, work, folder]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.stdout.splitlines()[-1:] == [f"{work}: right"], done.stderr


@pytest.mark.parametrize("how", ["untested", "off"])
def test_the_library_imports_and_wraps_callables_without_them(how, tmp_path):
    run_blocked(how, "callables", tmp_path)


@pytest.mark.slow
def test_every_verb_works_without_them(tmp_path):
    run_blocked("untested", "verbs", tmp_path)
