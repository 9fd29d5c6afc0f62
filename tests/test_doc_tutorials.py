"""Each tutorial runs, and its page shows what it prints and draws."""

import re

import pytest

from docs.tools.tutorials import FOLDER, SCRIPTS, cells, page

NUMBER = re.compile(r"(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)")
PRINTED = re.compile(r"^```text\n(.*?)^```", re.M | re.S)
each_script = pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)


def agree(printed, shown):
    """Whether the words are the same, and the numbers to 5 % or one unit of the last digit."""
    new, old = NUMBER.split(printed), NUMBER.split(shown)
    if [words.split() for words in new[::2]] != [words.split() for words in old[::2]]:
        return False
    for one, other in zip(new[1::2], old[1::2], strict=True):
        digits, _, exponent = other.partition("e")
        unit = 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
        if abs(float(one) - float(other)) > max(0.05 * abs(float(other)), 1.01 * unit):
            return False
    return True


def test_printed_numbers_are_compared():
    assert agree("flux  10.4 W, 0.02 m", "flux 10.0 W, 0.01 m")
    assert not agree("flux 11.0 W", "flux 10.0 W")
    assert not agree("error 3e-07", "error 1e-07")
    assert not agree("ok False", "ok True")


@each_script
def test_a_page_is_its_script(script):
    text = script.with_suffix(".md").read_text("utf-8")
    assert [cell for _, cell in cells(script) if cell not in text] == []
    assert "synthetic" in text.lower() and "](images/" in text
    assert f"tutorials/images/{script.stem}_" in (FOLDER.parent / "index.md").read_text("utf-8")


@pytest.mark.slow
@each_script
def test_a_tutorial_runs(script, tmp_path):
    new, old = page(script, tmp_path), script.with_suffix(".md").read_text("utf-8")
    assert PRINTED.sub("", new) == PRINTED.sub("", old)
    for printed, shown in zip(PRINTED.findall(new), PRINTED.findall(old), strict=True):
        assert agree(printed, shown), printed
