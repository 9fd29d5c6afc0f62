"""Every public name has a docstring that stands alone, and its example runs."""

import inspect

import matplotlib.pyplot as plt
import pytest
from docstring_support import documented, faults, find, run_example

import jstefan

NAMES = list(documented())


def test_the_reference_shows_every_public_name():
    shown = [find(name) for name in NAMES]
    for module in jstefan, jstefan.examples, jstefan.theory, jstefan.extend:
        assert [name for name in module.__all__ if getattr(module, name) not in shown] == []


@pytest.mark.parametrize("name", NAMES)
def test_a_docstring_has_its_arguments_and_an_example(name):
    assert faults(name, find(name)) == []


@pytest.mark.parametrize("name", [name for name in NAMES if inspect.isclass(find(name))])
def test_no_method_of_a_public_class_is_undocumented(name):
    members = {key: inspect.getattr_static(find(name), key) for key in dir(find(name))}
    methods = {
        key: getattr(member, "fget", getattr(member, "__func__", member))
        for key, member in members.items()
        if key[0] != "_"
    }
    ours = [key for key, one in methods.items() if inspect.isfunction(one)]
    assert [key for key in ours if not inspect.getdoc(getattr(find(name), key))] == []


def melt(front, speed=1.0):
    """Advance a front.

    Args:
        front: The thickness, in m.
        speed: In m/s. The default is 1.

    Returns:
        The thickness a second later.

    Examples:
        >>> melt(1.0)
        2.0
    """


@pytest.mark.parametrize(
    "written, instead, fault",
    [
        ("front: The thickness, in m.", "front:", "`front` is not described"),
        (" The default is 1.", "", "the default of `speed` is not stated"),
        ("speed: In", "speed, time: In", "`time` is no argument"),
        ("Returns:", "Remarks:", "it does not say what it returns"),
        (">>> melt(1.0)", "melt(1.0)", "no example uses it"),
        ("2.0", "", "its example shows no result"),
    ],
)
def test_what_a_docstring_lacks_is_found(written, instead, fault, monkeypatch):
    assert faults("melt", melt) == []
    monkeypatch.setattr(melt, "__doc__", melt.__doc__.replace(written, instead))
    assert faults("melt", melt) == [fault]


@pytest.mark.slow
@pytest.mark.parametrize("name", [*NAMES, "jstefan", "jstefan.Solution.notes"])
def test_an_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tried, report = run_example(name)
    plt.close("all")
    assert tried > 0 and not report, report
