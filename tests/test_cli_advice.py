"""Every message, as each command would print it."""

import ast
import contextvars
import re
from pathlib import Path

import pytest
import typer.main

import jstefan
from jstefan._cli.app import app, flags_of
from jstefan._cli.spelling import flags_in, own_flags, with_flags
from jstefan._messages import settings_in

PACKAGE = Path(jstefan.__file__).parent
GROUP = typer.main.get_command(app)
COMMANDS = "invert", "fit", "compare", "solve", "run", "demo"
FLAGS = {name: flags_of(name, GROUP) for name in COMMANDS}
LIBRARY = ["_files", "_problem", "_direct", "_fitting", "_inverse", "_case"]
# These are keys of the released summaries, and no messages.
RELEASED = {"not matching --where", "before --from", "after --until"}


def texts(node):
    """The strings in the code, but for docstrings, with X for what is filled in."""
    if isinstance(node, ast.JoinedStr):
        yield "".join(part.value if isinstance(part, ast.Constant) else "X" for part in node.values)
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
        for child in ast.iter_child_nodes(node):
            yield from texts(child)


def messages(places, words=4):
    assert all((PACKAGE / place).exists() for place in places)
    paths = [p for place in places for p in PACKAGE.glob(place + "/**/*.py" * ("." not in place))]
    found = [text for path in paths for text in texts(ast.parse(path.read_text("utf-8")))]
    return [text for text in found if len(text.split()) >= words]


def printed(message, command):
    context = contextvars.copy_context()
    context.run(own_flags.set, FLAGS.get(command))
    return context.run(with_flags, message)


def test_the_library_names_no_flags():
    assert {text for text in messages(LIBRARY, 1) if flags_in(text)} <= RELEASED


@pytest.mark.slow
@pytest.mark.parametrize("command", COMMANDS)
def test_advice_names_only_flags_that_the_command_has(command):
    found = messages(LIBRARY)
    assert len(found) > 300
    assert [text for text in found if flags_in(printed(text, command)) - FLAGS[command]] == []


def test_no_message_names_a_flag_that_no_command_has():
    named = {flag for text in messages(["_cli"]) for flag in flags_in(text)}
    assert {"--snow-depth", "--far-temperature"} < named
    assert named - set().union(*FLAGS.values()) == set()


@pytest.mark.parametrize("command", ["invert", "compare", "solve", "fit"])
def test_the_readers_advice_survives_the_loss_of_a_flag(command):
    for text in messages(["_files"]):
        named = {
            "--" + name.replace("start", "from").replace("_", "-") for name in settings_in(text)
        }
        for_python = {"--units", "--chunks", "--X"} & named
        assert for_python or flags_in(printed(text, command)) >= named & FLAGS[command], text


@pytest.mark.parametrize(
    ("command", "place"),
    [
        ("solve", "_problem/status.py"),
        ("invert", "_inverse/checks/diagnostics.py"),
        ("fit", "_problem/status.py"),
        ("fit", "_fitting/findings.py"),
    ],
)
def test_the_librarys_advice_does_not_speak_python(command, place):
    for text in messages([place]):
        assert not re.search(r"`|jax_|front_flux", printed(text, command).partition(". ")[2]), text


def test_each_of_the_fits_findings_keeps_a_cure():
    for text in messages(["_fitting/findings.py"]):
        if ". " in text and not text.endswith("X"):
            assert ". " in printed(text, "fit"), text
        assert "jax" not in printed(text, "fit").lower()


def test_a_case_file_keeps_the_names_of_its_keys():
    message = "It is odd. Give `far.length`. Or give `overwrite`. Or turn on `jax_enable_x64`."
    assert printed(message, "run") == "It is odd. Give far.length. Or give --overwrite."


def test_text_from_a_file_is_left_as_it_is():
    message = "Column 'a. `by`' is odd. Choose `where` 'c. `by` d'. Or give `by` site."
    expected = "Column 'a. `by`' is odd. Choose --where 'c. `by` d'."
    assert printed(message, "invert") == f"{expected} Or give --by site."
    assert printed(message, "solve") == expected
