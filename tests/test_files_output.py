import os

import numpy as np
import pandas as pd
import pytest

from jstefan._files import csv_text, folder_names, protect_inputs, safe_text, write_atomic


def test_write_has_normal_permissions_and_leaves_nothing_else(tmp_path):
    path = write_atomic(tmp_path / "new" / "a.txt", "°C\n")
    (tmp_path / "plain").touch()
    assert path.read_bytes() == "°C\n".encode()
    assert path.stat().st_mode == (tmp_path / "plain").stat().st_mode
    assert os.listdir(path.parent) == ["a.txt"]


def test_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    path = write_atomic(tmp_path / "a", b"old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(ValueError, match="No space"):
        write_atomic(path, b"new")
    assert path.read_bytes() == b"old" and os.listdir(tmp_path) == ["a"]


def test_inputs_are_safe_under_any_name(tmp_path):
    source = write_atomic(tmp_path / "in.csv", "data")
    (tmp_path / "soft").symlink_to(source)
    (tmp_path / "hard").hardlink_to(source)
    for name in ("in.csv", "soft", "hard", "absent/../in.csv"):
        with pytest.raises(ValueError, match="overwrite an input"):
            write_atomic(tmp_path / name, "lost", inputs=[None, source])
    with source.open() as file, pytest.raises(ValueError, match="`out`"):
        protect_inputs([source], [file])
    assert source.read_text() == "data"


def test_csv_text_is_inert_and_numbers_are_exact():
    text = csv_text(
        {"=a": ["@x", " +1", "b;=c", "d,\n"], "n": np.array([-1.5, 0.1, np.nan, 1e-20])}
    )
    assert text.splitlines() == ["'=a,n", "'@x,-1.5", "' +1,0.1", "b;'=c,", '"d,\\n",1e-20']


def test_folder_names():
    names = folder_names(["../up", "A/b", "a b", "", "CON", "Åsvær", "x" * 300])
    assert list(names.values()) == ["up", "A_b", "a_b-2", "group", "CON_", "Åsvær", "x" * 50]


def test_safe_text():
    assert safe_text("°C\x1b[2J\n\u202e") == "°C\\x1b[2J\\n\\u202e"


@pytest.mark.parametrize("zone", [None, "UTC", "America/St_Johns"])
def test_arrays_are_written_as_their_cells_are(zone):
    rng = np.random.default_rng(0)
    numbers = rng.normal(size=40_000) * 10.0 ** rng.integers(-8, 20, 40_000)
    numbers[:9] = 0.0, -0.0, np.nan, np.inf, -np.inf, 1e-4, 1e16, 9999999999999998.0, 3.0
    steps = rng.choice([3600 * 10**9, 10**6, 10**9 - 10**6], numbers.size)
    steps[-5] = 1
    dates = pd.Timestamp("2021-03-01", tz=zone) + pd.to_timedelta(np.cumsum(steps), "ns")
    columns = {"when": dates, "x": numbers, "up": numbers > 0, "single": numbers.astype("f")}
    by_cell = csv_text({name: list(column) for name, column in columns.items()})
    assert csv_text(columns).splitlines() == by_cell.splitlines()
