"""The docs run, name everything that is public, and the layout holds."""

import ast
import dataclasses
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from cli_support import isolated, run

import jstefan

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIALS = sorted((ROOT / "docs" / "tutorials").glob("*.md"))
LAYERS = {
    "_algebra": -1,
    "_compile": -1,
    "_problem": 0,
    "_direct": 1,
    "_fitting": 1,
    "_inverse": 2,
    "_files": 3,
    "_plots": 3,
    "_case": 4,
    "_cli": 5,
}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def commands(page):
    text = "".join(blocks(page, "sh")).replace("\\\n", " ")
    parts = [part.strip() for line in text.splitlines() for part in line.split("&&")]
    return [shlex.split(part, comments=True)[1:] for part in parts if part.startswith("jstefan ")]


@pytest.mark.filterwarnings("error::jstefan.AccuracyWarning")
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
@pytest.mark.slow
def test_python_snippets_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "snippet"}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), names)
    assert names.keys() - {"__name__", "__builtins__"}


@pytest.mark.slow
def test_commands_run(tmp_path):
    found = [arguments for page in PAGES for arguments in commands(page)]
    assert found[0] == ["demo"]
    with isolated(tmp_path):
        for arguments in found:
            result = run(*arguments)
            assert result.status == 0, (arguments, result.err)


@pytest.mark.parametrize("page", PAGES + TUTORIALS, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []
    assert page == PAGES[0] or page.relative_to(ROOT).as_posix() in PAGES[0].read_text("utf-8")


def test_every_warning_has_its_advice():
    advice = (ROOT / "docs" / "choosing.md").read_text("utf-8")
    codes = [*jstefan.Status, *jstefan.Finding]
    assert [code for code in codes if f"`{code.name}`" not in advice] == []
    assert all(code.message.endswith(".") for code in jstefan.Status)


def test_every_public_name_is_in_the_reference():
    names = {*jstefan.__all__, *jstefan.examples.__all__, *jstefan.theory.__all__}
    names |= set(jstefan.extend.__all__)
    for name in set(jstefan.__all__) - {"Record"}:
        if dataclasses.is_dataclass(public := getattr(jstefan, name)):
            names |= {field.name for field in dataclasses.fields(public) if field.name[0] != "_"}
    quoted = re.findall(r"`([^`]+)`", (ROOT / "docs" / "reference.md").read_text("utf-8"))
    assert names - set(re.findall(r"\w+", " ".join(quoted))) == set()


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    for path in (ROOT / "jstefan" / layer).rglob("*.py"):
        tree = ast.parse(path.read_text("utf-8"))
        imports = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
        used = {part for node in imports for part in (node.module or "").split(".")} & set(LAYERS)
        assert [other for other in used - {layer} if LAYERS[other] >= LAYERS[layer]] == [], (
            path.name
        )


def lines_of_code(text):
    """The lines of a module, blank ones too, without its docstrings and comments."""
    statements = [node for node in ast.walk(ast.parse(text)) if isinstance(node, ast.Expr)]
    docstrings = [node for node in statements if isinstance(node.value, ast.Constant)]
    prose = sum(node.end_lineno - node.lineno + 1 for node in docstrings)
    return text.count("\n") - prose - len(re.findall(r"^ *#", text, re.M))


def test_the_command_line_is_short_and_knows_no_physics():
    texts = [path.read_text("utf-8") for path in (ROOT / "jstefan" / "_cli").rglob("*.py")]
    nodes = [node for text in texts for node in ast.walk(ast.parse(text))]
    modules = [node.module or "" for node in nodes if isinstance(node, ast.ImportFrom)]
    used = {part for module in modules for part in module.split(".")}
    assert "_case" in used
    assert not used & {"_algebra", "_problem", "_direct", "_fitting", "_inverse"}
    assert sum(map(lines_of_code, texts)) <= 3000


@pytest.mark.parametrize("arguments", [["--help"], ["invert", "--help"], ["solve", "--flx"]])
def test_help_and_a_mistyped_flag_import_nothing_heavy(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "jstefan", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    imported = set(re.findall(r"\| +(\w+)$", done.stderr, re.M))
    assert "typer" in imported and not imported & {"jax", "numpy", "pandas", "matplotlib"}
    assert "Usage" in done.stdout + done.stderr
