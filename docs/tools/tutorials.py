"""Run the tutorial scripts, and write each one's page with what it printed and drew.

    python docs/tools/tutorials.py [NAME ...]

A script is split into cells by `# %%` lines, so editors also open it as a notebook. A cell that
starts with `# %% [markdown]` is prose. A figure is drawn where the script calls `plt.show()`, and
the comment on that line describes it for readers who cannot see it.
"""

import contextlib
import io
import re
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import matplotlib.pyplot as plt
from PIL import Image

FOLDER = Path(__file__).resolve().parents[1] / "tutorials"
SCRIPTS = sorted(FOLDER.glob("*.py"))


def cells(script: Path) -> Iterator[tuple[bool, str]]:
    """Whether each cell is prose, and its text."""
    _, *parts = re.split(r"^# %%(.*)\n", script.read_text("utf-8"), flags=re.M)
    for kind, text in zip(parts[::2], parts[1::2], strict=True):
        prose = "[markdown]" in kind
        yield prose, (re.sub(r"^# ?", "", text, flags=re.M) if prose else text).strip("\n")


def save_figure(path: Path) -> None:
    """Save the current figure with a palette, which takes a third of the space, and close it."""
    drawn = io.BytesIO()
    plt.savefig(drawn, dpi=110)
    plt.close()
    Image.open(drawn).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(
        path, optimize=True
    )


def page(script: Path, pictures: Path) -> str:
    """Run `script` in a scratch folder, save its figures in `pictures`, and return its page."""
    parts, names, drawn = [], {"__name__": "__main__"}, []

    def show() -> None:
        drawn.append(f"{script.stem}_{len(drawn) + 1}.png")
        save_figure(pictures / drawn[-1])

    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for prose, text in cells(script):
            if prose:
                parts.append(text)
                continue
            printed, before = io.StringIO(), len(drawn)
            with contextlib.redirect_stdout(printed), mock.patch.object(plt, "show", show):
                # Blank lines put the cell at its place, so that an error quotes the right line.
                above = script.read_text("utf-8").partition(text)[0].count("\n")
                exec(compile("\n" * above + text, str(script), "exec"), names)
            parts.append(f"```python\n{text}\n```")
            if printed.getvalue():
                lines = [line.rstrip() for line in printed.getvalue().strip("\n").splitlines()]
                parts.append("\n".join(["```text", *lines, "```"]))
            captions = re.findall(r"plt\.show\(\)  # (.+)", text)
            shown = zip(captions, drawn[before:], strict=True)
            parts += [f"![{caption}](images/{name})" for caption, name in shown]
    parts.append(f"This page is the script [{script.name}]({script.name}), with its output.")
    parts.append(
        f"<!-- Written from {script.name} by docs/tools/tutorials.py. Edit the script. -->"
    )
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    plt.switch_backend("Agg")
    for script in [FOLDER / f"{name}.py" for name in sys.argv[1:]] or SCRIPTS:
        script.with_suffix(".md").write_text(page(script, FOLDER / "images"), "utf-8")
