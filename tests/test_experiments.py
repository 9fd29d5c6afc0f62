"""The runner resumes, and fails when it should. No experiment here inverts anything."""

import importlib.util
import json
import sys
import types

import numpy as np
import pytest
from rich.progress import Progress

from experiments.harness.context import Context
from experiments.harness.runner import run_experiment
from experiments.registry import DEFAULT, ON_REQUEST, module_of


@pytest.fixture
def toy(monkeypatch, tmp_path):
    """An experiment that squares three numbers, and notes which ones it had to compute."""
    state = types.SimpleNamespace(computed=[], stop_at=None, error=KeyboardInterrupt, total=14)

    def square(number):
        if number == state.stop_at:
            raise state.error
        state.computed.append(number)
        return np.array(number**2)

    def run(context):
        squares = context.sweep(square, [1, 2, 3])
        if state.total is not None:
            context.check(sum(squares) == state.total, "the squares add up")
        context.table("squares", {"square": squares})

    def start(source="a", quick=False, fresh=False):
        state.computed.clear()
        progress = Progress(disable=True)
        return run_experiment(
            "toy", tmp_path, {"source": source}, progress, quick=quick, fresh=fresh
        )

    monkeypatch.setitem(sys.modules, "toy", types.SimpleNamespace(run=run))
    monkeypatch.setattr("experiments.harness.runner.module_of", lambda name: name)
    state.start = start
    state.record = lambda: json.loads((tmp_path / "run.json").read_text())
    return state


def interrupt(toy):
    toy.stop_at = 3
    with pytest.raises(KeyboardInterrupt):
        toy.start()
    toy.stop_at = None


def test_an_interrupted_run_resumes(toy, tmp_path):
    interrupt(toy)
    assert toy.record()["status"] == "unfinished"
    assert toy.start()
    assert toy.computed == [3]
    assert toy.record()["resumed"]
    assert (tmp_path / "squares.csv").read_text().split() == ["square", "1", "4", "9"]


@pytest.mark.parametrize("options", [{"fresh": True}, {"source": "b"}], ids=["fresh", "edited"])
def test_stored_steps_are_discarded(toy, options):
    assert toy.start()
    assert toy.start()
    assert toy.computed == []
    assert toy.start(**options)
    assert toy.computed == [1, 2, 3]


def test_a_damaged_step_is_computed_again(toy, tmp_path):
    interrupt(toy)
    next((tmp_path / "steps").iterdir()).write_text('{"resu')
    assert toy.start()
    assert len(toy.computed) == 2


def test_a_failed_check_fails_every_run_and_keeps_the_tables(toy, tmp_path, capsys):
    toy.total = 15
    assert not toy.start()
    assert "FAILED: the squares add up" in capsys.readouterr().out
    assert toy.record()["status"] == "failed"
    assert (tmp_path / "squares.md").exists()
    assert not toy.start()


def test_an_exception_fails_the_run(toy, capsys):
    toy.stop_at, toy.error = 2, RuntimeError("no luck")
    assert not toy.start()
    assert "no luck" in capsys.readouterr().out


def test_a_quick_run_must_check_something(toy):
    toy.total = None
    assert not toy.start(quick=True)


def test_a_lambda_is_no_step(tmp_path):
    with pytest.raises(ValueError, match="def"):
        Context(tmp_path).step(lambda: 1)


def test_every_listed_name_and_every_short_name_leads_to_a_module():
    scripts = ["columns", "lake_ice", "permafrost", "sea_ice", "waiting"]
    modules = [*map(module_of, DEFAULT + ON_REQUEST), *(f"experiments.{name}" for name in scripts)]
    assert [module for module in modules if importlib.util.find_spec(module) is None] == []
