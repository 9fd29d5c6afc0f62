"""The commands from end to end. All inversions here share one compilation."""

import dataclasses
import io
import os
import subprocess
import sys
import time
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from cli_support import isolated, run, strict_json

import jstefan
from jstefan._case import inverting, synthetic
from jstefan._cli import progress
from jstefan._inverse.invert import estimated

RECORD = "jstefan-demo/record.csv"
ICE = "--material", "ice"
LATENT = 916.72 * 333_427
DAY = 86_400


@pytest.fixture(scope="module", autouse=True)
def workplace(tmp_path_factory):
    with isolated(tmp_path_factory.mktemp("cli")):
        Path("small.csv").write_text(growth(1.0))
        Path("air.csv").write_text("t_d,air_C\n0,-0.2\n1,-0.1\n2,2\n3,-0.1\n")
        Path("two.csv").write_text("t_d,site,flux\n0,a,1\n1,a,1\n0,b,2\n1,b,2\n")
        Path("maxima.csv").write_text("year,thaw_cm\n2001,60\n2002,63\n2003,62\n2004,66\n2005,69\n")
        yield


@pytest.fixture(scope="module")
def demo():
    return run("demo")


def growth(rate, days=30, site=None):
    """Ice that grows by `rate` cm a day, with 0.5 mm of noise."""
    day = np.arange(days)
    thickness = 5 + rate * day + np.random.default_rng(1).normal(0, 0.05, days)
    table = pd.DataFrame({"time [d]": day + 100, "thickness [cm]": thickness.round(3)})
    return (table.assign(site=site) if site else table).to_csv(index=False)


@pytest.fixture
def calls(monkeypatch):
    """The keywords that reach `invert`, whose answer is always that of the defaults."""
    seen = []

    def spy(times, front, **keywords):
        seen.append(keywords)
        estimate = estimated(times, front, material="ice")
        gain = 1.1 if isinstance(keywords["method"], jstefan.Tikhonov) else 1.0
        return dataclasses.replace(estimate, flux=gain * np.asarray(estimate.flux))

    monkeypatch.setattr(inverting, "estimated", spy)
    return seen


def test_demo_recovers_its_true_flux(demo):
    assert demo.status == 0
    assert "synthetic" in demo.out
    assert "(--front changes that)" in " ".join((demo.out + demo.err).split())
    flux = pd.read_csv("jstefan-demo/flux.csv")
    truth = pd.read_csv(RECORD, comment="#")["true flux [W/m2]"]
    error = np.linalg.norm(flux.flux - truth) / np.linalg.norm(truth)
    assert error < 0.03
    assert f"{100 * error:.2g} % of the true flux" in demo.out
    assert Path("jstefan-demo/report.png").read_bytes().startswith(b"\x89PNG")


def test_invert_writes_the_documented_files(demo):
    result = run("invert", RECORD, *ICE, "--until", "2024-02-14")
    assert result.status == 0
    assert "57 after --until" in result.out
    flux, bands = pd.read_csv("jstefan-out/flux.csv"), pd.read_csv("jstefan-out/bands.csv")
    assert list(flux) == ["time", "flux", "lower", "upper", "front", "wall_temperature", "resolved"]
    assert list(flux.time[:2]) == ["2023-12-01T00:00:00", "2023-12-01T06:00:00"]
    assert flux.resolved.iloc[0]
    assert not flux.resolved.iloc[-1]
    seconds = np.arange(304) * DAY / 4
    truth = synthetic.true_flux(seconds)
    np.testing.assert_allclose(flux.front, synthetic.true_front()(seconds / DAY), atol=0.003)
    np.testing.assert_allclose(flux.wall_temperature, -truth * flux.front / 2.14, atol=0.8)
    assert (bands.wall_temperature_lower <= bands.wall_temperature_upper).all()

    summary = strict_json(Path("jstefan-out/summary.json"))
    assert (summary["format_version"], summary["ok"]) == (1, True)
    assert summary["input"]["dropped"] == {"after --until": 57}
    assert summary["noise"] == pytest.approx(synthetic.NOISE, rel=0.2)
    assert summary["energy"]["value"] == pytest.approx(np.trapezoid(truth, seconds), rel=0.01)
    assert summary["energy"]["upper"] == pytest.approx(bands.energy_upper.iloc[-1])
    december, january, february = summary["monthly_mean_flux"]
    assert (january["month"], january["duration"]) == ("2024-01", 31 * DAY)
    assert january["flux"] == pytest.approx(truth[124:248].mean(), rel=0.02)
    assert (december["resolved"], february["resolved"]) == (True, False)


def test_replicates_from_standard_input_keep_the_files_time_numbers(monkeypatch):
    text = growth(1.0) + growth(1.005).partition("\n")[2] + "130,NA\n"
    monkeypatch.setattr(sys, "stdin", io.StringIO(text))
    result = run("invert", "-", *ICE, "--out", "piped")
    assert "60 of 61 rows, at 30 distinct times" in result.out
    assert "1 missing value" in result.out
    flux = pd.read_csv("piped/flux.csv")
    assert list(flux.time) == list(range(100, 130))
    assert flux.flux.mean() == pytest.approx(LATENT * 0.01 / DAY, rel=0.06)


def test_a_retreat_is_written_with_a_warning_that_dates_it():
    day = np.arange(80)
    table = {"date": pd.date_range("2024-01-01", periods=80), "ice [cm]": 60.0 - abs(day - 50)}
    pd.DataFrame(table).to_csv("melts.csv", index=False)
    result = run("invert", "melts.csv", *ICE, "--keep-all", "--out", "melts")
    assert result.status == 0
    for words in "Warning: The front retreats", "thickest on 2024-02-20", "--front-flux":
        assert words in result.err
    summary = strict_json(Path("melts/summary.json"))
    assert not summary["ok"]
    flux = pd.read_csv("melts/flux.csv")["flux"]
    assert summary["mean_flux"]["value"] == pytest.approx(flux.mean(), rel=0.1)
    assert "retreat" in [warning["code"] for warning in summary["diagnostics"]["warnings"]]


def test_a_season_is_cut_to_its_growth_and_says_so():
    day = np.arange(100)
    ice = np.interp(day, [0, 10, 70, 99], [25, 20, 80, 50]) + np.sin(day**2) / 10
    table = {"date": pd.date_range("2024-01-01", periods=100), "ice [cm]": ice}
    pd.DataFrame(table).to_csv("season.csv", index=False)
    result = run("invert", "season.csv", *ICE, "--out", "season")
    summary = strict_json(Path("season/summary.json"))
    assert summary["ok"]
    assert "Cut to the growth, 2024-01-11 to 2024-03-11" in result.out
    assert summary["input"]["dropped"] == {"before the growth": 10, "after the growth": 29}
    assert summary["mean_flux"]["value"] == pytest.approx(LATENT * 0.01 / DAY, rel=0.06)

    kept = run("invert", "season.csv", *ICE, "--keep-all", "--until", "2024-02", "--out", "season")
    assert "(--from)" in kept.err
    assert "--until" not in kept.err


def test_a_column_of_uncertainties_reaches_the_inversion(calls):
    table = pd.read_csv("small.csv").assign(**{"sd [mm]": np.linspace(1, 2, 30)})
    table.to_csv("stated.csv", index=False)
    assert "column 'sd'" in run("invert", "stated.csv", *ICE, "--noise", "sd", "--out", "sd").out
    np.testing.assert_allclose(calls[0]["noise"], np.linspace(0.001, 0.002, 30))


def test_yearly_visits_to_a_thick_layer_are_one_front(calls):
    Path("deep.csv").write_text("year,front_m\n2001,9\n2002,9.4\n2003,9.8\n2004,10.2\n2005,10.5\n")
    assert run("invert", "deep.csv", *ICE, "--out", "deep").status == 0
    assert run("invert", "maxima.csv", *ICE, "--pool", "--out", "deep").status == 0


def altered(monkeypatch, change):
    """Let the command see the estimate with the fields that `change` makes of it."""

    def invert(times, front, **keywords):
        estimate = jax.device_get(estimated(times, front, material="ice"))
        return dataclasses.replace(estimate, **change(estimate))

    monkeypatch.setattr(inverting, "estimated", invert)


def test_headline_extremes_ignore_the_unresolved_end(monkeypatch):
    def blow_up(estimate):
        late = np.where(estimate.times > 120 * DAY, 50, 1)
        names = "flux", "wall_temperature"
        return {"resolved_until": 120.0 * DAY} | {n: getattr(estimate, n) * late for n in names}

    altered(monkeypatch, blow_up)
    run("invert", "small.csv", *ICE, "--out", "blind")
    summary = strict_json(Path("blind/summary.json"))
    assert summary["peak_flux"]["value"] == pytest.approx(LATENT * 0.01 / DAY, rel=0.1)
    assert summary["wall_temperature"]["minimum"]["time"] == 120


@pytest.mark.slow
def test_a_run_without_a_usable_result_fails(monkeypatch):
    altered(monkeypatch, lambda estimate: {"energy": np.nan * estimate.energy, "ok": np.False_})
    for command in (
        "invert small.csv --material ice",
        "invert small.csv --material ice --by season",
        "solve --temperature -10 --duration 30d --material ice --max-steps 1 --tolerance 1e-13 "
        "--initial-front 1mm",
    ):
        result = run(*command.split(), "--out", "broken")
        assert (result.status, "no usable result" in result.err) == (1, True), command


@pytest.mark.slow
def test_a_thick_melt_gets_a_note_on_convection_from_both_commands():
    wax = "--material", "octadecane", "--melting-temperature", "301K"
    result = run("solve", *wax, "--temperature", "311K", "--duration", "1h", "--out", "wax")
    assert (result.status, "may convect" in result.out) == (0, True)
    material = strict_json(Path("wax/solution.json"))["material"]
    assert material["melting_temperature"] == pytest.approx(27.85)
    inverted = run("invert", "wax/solution.csv", *wax, "--front", "front", "--out", "wax-back")
    assert (inverted.status, "may convect" in inverted.out) == (0, True)


def test_groups_survive_a_bad_one_and_compile_nothing_new(demo, caplog):
    hostile = "=[red]../$\\x$\x1b[2J"
    parts = growth(1.0, 30, "north"), growth(0.5, 23, hostile), growth(1.0, 1, "short")
    Path("sites.csv").write_text(parts[0] + "".join(p.partition("\n")[2] for p in parts[1:]))
    with jax.log_compiles():
        result = run("invert", "sites.csv", *ICE, "--by", "site", "--out", "sites")
    assert "Compiling" not in caplog.text
    assert result.status == 0
    assert "=[red]../$\\x$\\x1b[2J" in result.out
    assert "short: Column 'thickness [cm]' has values at one time" in result.err
    overview = pd.read_csv("sites/overview.csv").set_index("status").sort_values("mean_flux")
    assert list(overview.index) == ["ok", "ok", "failed"]
    assert overview.group.iloc[0].startswith("'=")
    expected = LATENT * np.array([0.005, 0.01]) / DAY
    np.testing.assert_allclose(overview.mean_flux[:2], expected, rtol=0.06)
    folders = {path.parent.name for path in Path("sites").glob("*/report.png")}
    assert folders == {"north", "red_x_x1b_2J"}

    again = run("invert", "sites.csv", *ICE, "--where", "site=north", "--out", "sites")
    assert "Removed 9 file(s)" in again.out
    assert not Path("sites/north").exists()


def test_flags_reach_the_inversion_in_si_units(calls):
    flags = "--noise 0.2 --initial-front 50mm --front-flux 2 --no-jumps --resolution 32"
    flags += " --method gradient --latent-heat 3e5 --out flags"
    assert run("invert", "small.csv", *ICE, *flags.split()).status == 0
    (keywords,) = calls
    assert keywords["noise"] == pytest.approx(0.002)
    assert keywords["initial"].front == pytest.approx(0.05)
    assert keywords["front_flux"] == 2
    assert keywords["method"] == jstefan.GradientFit(jumps=False, resolution=32)
    assert (keywords["material"].latent_heat, keywords["material"].density) == (3e5, 916.72)


def test_compare_runs_each_method(calls):
    result = run("compare", "small.csv", *ICE, "--out", "compared")
    kinds = [type(keywords["method"]) for keywords in calls]
    assert kinds == [jstefan.GaussNewton, jstefan.Tikhonov, jstefan.GradientFit]
    assert "10.00 %" in result.out
    table = pd.read_csv("compared/compare.csv")
    np.testing.assert_allclose(table.tikhonov_flux, 1.1 * table.gauss_newton_flux)
    methods = strict_json(Path("compared/compare.json"))["methods"]
    assert [each["difference"] for each in methods.values()] == pytest.approx([0, 0.1, 0])


def test_solve_matches_neumann_and_its_table_reads_back():
    result = run("solve", "--temperature", "263.15K", "--duration", "30d", *ICE, "--out", "cold")
    assert result.status == 0
    record = jstefan.read("cold/solution.csv")
    exact = jstefan.examples.neumann(10 * 2096.7 / 333_427).front(1.0)
    assert (record.times[-1], record.time_unit) == (30 * DAY, "d")
    expected = float(exact) * np.sqrt(2.14 / (916.72 * 2096.7) * record.times)
    np.testing.assert_allclose(record.front, expected, rtol=1e-6)
    assert strict_json(Path("cold/solution.json"))["final"]["front"] == record.front[-1]


def test_solve_turns_the_demos_true_flux_into_its_true_front(demo):
    flags = "--flux", "true flux", "--initial-front", "10cm", "--duration", "60d"
    assert run("solve", RECORD, *ICE, *flags, "--out", "forward").status == 0
    table = pd.read_csv("forward/solution.csv")
    assert table.time.iloc[-1] == "2024-01-30T00:00:00"
    expected = synthetic.true_front()(np.arange(241) / 4)
    np.testing.assert_allclose(table["front [m]"], expected, atol=5e-5)


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("invert absent.csv --material ice", "Cannot read absent.csv"),
        ("invert small.csv", "--material"),
        ("invert small.csv --material cheese", "no material named 'cheese'"),
        ("invert small.csv --material thawing-soil", "Give --ice-content as"),
        ("invert small.csv --material ice --melting", "ice grows by freezing"),
        ("invert small.csv --density 900", "--latent-heat, --freezing or --melting"),
        ("invert small.csv --material ice --method magic", "Unknown --method"),
        ("invert small.csv --material ice --noise 2kg", "Cannot read --noise"),
        ("invert small.csv --material ice --noise -1", "negative"),
        ("invert small.csv --material ice --resolution 2", "--resolution is 2"),
        ("invert small.csv --material ice --until 100", "at least two are needed"),
        ("invert small.csv --material ice --front front_flux", "'front_flux'"),
        ("invert small.csv --material ice --out small.csv", "Cannot write to small.csv"),
        ("invert small.csv --material ice --latent-heat 334", "J/kg, not kJ/kg"),
        ("solve air.csv --temperature 2 --material ice", "in 1 row(s), first at 2 d (2.00 °C)"),
        ("solve two.csv --flux flux --material water", "'site=a'. If they are replicates"),
        ("solve air.csv --ambient wind --coefficient 5 --material ice", "'wind' for --ambient"),
        ("invert maxima.csv --material thawing-soil --ice-content 0.4", "Yearly maxima"),
        ("invert small.csv --material ice --melting-temperature 3m", "--melting-temperature"),
        ("solve --duration 1", "exactly one wall condition"),
        ("solve --flux 1", "needs --duration"),
        ("solve --flux 1 --duration 3h", "--material"),
        ("solve --ambient 1 --duration 1", "--coefficient"),
        ("solve --flux 1 --duration 1 --cells 20", "has no --cells"),
        ("solve --flux 1 --duration 1 --until 3", "--until is for reading a file"),
        ("solve --temperature 5 --duration 1d --material ice", "wrong side of the melting"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(command, words):
    arguments = command.split()
    result = run(*arguments, *([] if "--out" in arguments else ["--out", "never"]))
    assert (result.status, result.out) == (2, "")
    (message,) = [line for line in result.err.splitlines() if line.startswith("Error: ")]
    assert words in message
    assert not Path("never").exists()


def test_a_users_file_in_out_is_refused_before_the_work(calls):
    Path("mine").mkdir()
    Path("mine/flux.csv").write_text("mine")
    result = run("invert", "small.csv", *ICE, "--out", "mine")
    assert (result.status, calls) == (2, [])
    assert "--overwrite" in result.err
    assert Path("mine/flux.csv").read_text() == "mine"


def test_materials_lists_the_catalogue():
    rows = [line.split() for line in run("materials").out.splitlines()]
    assert ["ice", "freezing", "2.14", "916.7", "2097", "333427", "0"] in rows


def test_progress_reaches_a_log_only_when_work_is_slow(monkeypatch, capsys):
    with progress.progress("Quick"):
        pass
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(progress, "FIRST_LINE", 0.01)
    with progress.progress("Slow"):
        time.sleep(0.5)
    assert capsys.readouterr().err.startswith("Slow: ")


def test_the_module_runs_on_an_ascii_terminal():
    environment = os.environ | {
        "PYTHONPATH": str(Path(jstefan.__file__).parents[1]),
        "PYTHONIOENCODING": "ascii",
    }
    command = [sys.executable, "-m", "jstefan", "materials"]
    result = subprocess.run(command, env=environment, capture_output=True, timeout=60)
    assert (result.returncode, result.stderr) == (0, b"")
    assert b"octadecane" in result.stdout


def test_version():
    assert run("--version") == (0, f"jstefan {jstefan.__version__}\n", "")
