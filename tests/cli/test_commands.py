import io
import json
import re
import signal
import subprocess
import sys
from functools import partial

import pandas as pd
import pytest
from simulate import simulate

import corrfit
from corrfit.reporting import plots
from corrfit.reporting.figures import comparison_plots
from corrfit.uncertainty.record import FitRecord

LM = "lockhart-martinelli"


@pytest.fixture
def table(tmp_path):
    simulate(LM, 0).to_csv(tmp_path / "rig.csv", index=False)
    return tmp_path / "rig.csv"


def test_fit_prints_one_json_object(command, table, tmp_path):
    result = command(
        "fit", LM, table, "--group", "run", "--level", "0.9", "--json", "--out", tmp_path / "fit.nc"
    )
    content = json.loads(result.out)
    assert (
        result.code,
        content["rows"],
        content["level"],
        content["converged"],
        content["warnings"],
    ) == (0, 200, 0.9, True, [])
    assert list(content["coefficients"]) == ["A", "n"]
    assert list(content["coefficients"]["n"]) == [
        "mean",
        "sd",
        "median",
        "lower",
        "upper",
        "ess",
        "r_hat",
    ]
    assert "Fitting" in result.err and corrfit.load(tmp_path / "fit.nc").level == 0.9


def test_compare_prints_json_and_fills_a_folder(command, table, tmp_path):
    result = command(
        "compare",
        table,
        f"{LM}@matsuo",
        LM,
        "--group",
        "run",
        "--folds",
        2,
        "--json",
        "--out",
        tmp_path / "out",
    )
    best, other = json.loads(result.out)["ranking"]
    assert {
        "name",
        "elpd",
        "elpd_diff",
        "se_diff",
        "weight",
        "mape",
        "median_ape",
        "coverage",
    } <= set(best)
    assert (best["name"], best["elpd_diff"]) == (LM, 0) and other["elpd_diff"] < 0
    assert {"stack.nc", "best.nc", "ranking.csv", "ranking.png", "report.html"} <= {
        p.name for p in (tmp_path / "out").iterdir()
    }


def test_predict_writes_the_rows_in_order_then_the_bands(command, hydrogen_file):
    result = command(
        "predict", hydrogen_file, "niino-hydrogen", "--where", "run == '12-2'", "--solve-for", "T_w"
    )
    frame, rows = (
        pd.read_csv(io.StringIO(result.out)),
        corrfit.datasets.load("niino-hydrogen").query("run == '12-2'"),
    )
    assert list(frame)[: len(rows.columns)] == list(rows) and list(frame.x_over_D) == list(
        rows.x_over_D
    )
    assert list(frame)[len(rows.columns) :][:6] == [
        "median [K]",
        "lower [K]",
        "upper [K]",
        "curve_lower [K]",
        "curve_upper [K]",
        "flags",
    ]


def test_skipped_rows_keep_their_place_in_a_prediction(command, tmp_path):
    (tmp_path / "rows.csv").write_text("id,Re\na,1e4\nb,\nc,1.6e5\n")
    frame = pd.read_csv(
        io.StringIO(
            command("predict", "blasius@blasius", tmp_path / "rows.csv", "--skip-bad-rows").out
        )
    )
    assert list(frame.id) == ["a", "b", "c"] and frame["flags"][1] == "rows-skipped"
    assert list(frame["median"][[0, 2]]) == pytest.approx([0.03164, 0.01582])


@pytest.mark.parametrize("name", ["niino-hydrogen", "nakaoka-evaporator"])
def test_an_exported_dataset_has_every_row_and_reads_back(command, tmp_path, name):
    command("datasets", name, "--export", tmp_path / "t.csv")
    frame = pd.read_csv(tmp_path / "t.csv")
    assert len(frame) == {"niino-hydrogen": 960, "nakaoka-evaporator": 272}[name]
    assert set(frame.status) == {"printed", "repaired", "excluded"}
    assert (
        corrfit.check("h = C * q**m", tmp_path / "t.csv").rows == (frame.status != "excluded").sum()
    )


def test_check_shows_the_mapping(command, tmp_path):
    (tmp_path / "t.csv").write_text("Tsat (°C),mass flux,quality,HTC [kW/m2K]\n20,300,0.4,4\n")
    out = command("check", LM, tmp_path / "t.csv", "--set", "fluid=R134a", "--set", "D=8.62 mm").out
    assert "column 'Tsat (°C)', converted from °C" in out and "CoolProp at fluid, P" in out


BAD_INPUT = {
    "unknown form": (["fit", "colburn-blk", "TABLE"], "Did you mean 'colburn-bulk'"),
    "unknown set": (["predict", "colburn-bulk@tailor", "TABLE"], "Did you mean 'taylor'"),
    "missing column": (["fit", "colburn-bulk", "TABLE"], "rig.csv has no column for Re"),
    "misspelt coefficient": (["fit", LM, "TABLE", "--fix", "N=0.5"], "Did you mean 'n'"),
    "non-positive under a power": (
        ["fit", "h = C * shift**m", "TABLE", "--set", "shift=-2"],
        "row 2: shift must be positive",
    ),
    "truncated fit": (["predict", "TRUNCATED", "TABLE"], "truncated"),
    "not a fit": (["report", "TABLE"], "not a fit file"),
    "missing file": (["fit", LM, "absent.csv"], "no file absent.csv"),
    "malformed flag": (["fit", LM, "TABLE", "--set", "D"], "NAME=VALUE"),
}


@pytest.mark.parametrize("case", BAD_INPUT)
def test_bad_input_exits_2_and_leaves_the_output_alone(
    case, command, table, hydrogen_file, tmp_path
):
    (tmp_path / "cut.nc").write_bytes(hydrogen_file.read_bytes()[:50_000])
    (tmp_path / "out").write_text("precious")
    arguments, message = BAD_INPUT[case]
    paths = {"TABLE": table, "TRUNCATED": tmp_path / "cut.nc"}
    result = command(*(paths.get(a, a) for a in arguments), "--out", tmp_path / "out")
    assert (result.code, result.out) == (2, "") and message in result.err
    assert (tmp_path / "out").read_text() == "precious"


def test_an_input_is_never_overwritten(command, table):
    assert "overwrite an input" in command("predict", f"{LM}@chiyoda", table, "--out", table).err


def test_the_demo_leads_with_hydrogen_and_ends_with_an_index(command, tmp_path, monkeypatch):
    # Other tests draw every plot, and hold out every run.
    monkeypatch.setitem(plots._PLOTS, FitRecord, [plots.parity, plots.collapsed])
    monkeypatch.setattr(comparison_plots, "MOST_SCREENED", 1)
    monkeypatch.setattr(corrfit, "compare", partial(corrfit.compare, folds=2), raising=False)
    result = command("demo", "--out", tmp_path)
    lines = result.out.strip().splitlines()
    assert result.code == 0 and len(lines) < 75
    assert all(words in result.out for words in ("corrfit found", "Length", "Take care: "))
    assert "hydrogen" in lines[0] and "index.html" in lines[-1]
    assert [len(list(tmp_path.glob(f"*.{kind}"))) for kind in ("nc", "png", "html")] == [5, 11, 7]
    links = re.findall('href="(.*?)"', (tmp_path / "index.html").read_text("utf-8"))
    assert {*links, "index.html"} == {path.name for path in tmp_path.glob("*.html")}


def imported_by(*arguments):
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "corrfit", *map(str, arguments)],
        capture_output=True,
        text=True,
        check=True,
    )
    return {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}


def test_light_commands_import_nothing_heavy(hydrogen_file):
    assert not {"numpy", "pandas"} & (imported_by("--help") | imported_by("forms"))
    modules = imported_by("predict", hydrogen_file, "niino-hydrogen", "--solve-for", "T_w")
    assert (
        "pandas" in modules
        and not {"pymc", "pytensor", "nutpie", "CoolProp", "matplotlib"} & modules
    )


def test_a_script_with_no_main_guard_runs_once_under_spawn(table, tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import multiprocessing, "
        f"corrfit\nmultiprocessing.set_start_method('spawn')\nprint(corrfit.fit({LM!r}, "
        f"{str(table)!r}).converged)\n"
    )
    assert (
        subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=300).stdout
        == "True\n"
    )


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGINT for a child")
def test_ctrl_c_stops_sampling_and_writes_nothing(tmp_path):
    simulate(LM, 0, runs=20_000).to_csv(tmp_path / "big.csv", index=False)
    arguments = [
        sys.executable,
        "-m",
        "corrfit",
        "fit",
        LM,
        "big.csv",
        "--errors",
        "student",
        "--out",
        "fit.nc",
    ]
    with subprocess.Popen(
        arguments,
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as run:
        next(line for line in run.stderr if "% done" in line)
        run.send_signal(signal.SIGINT)
        assert "Traceback" not in run.communicate(timeout=30)[1]
    assert run.returncode == 130 and [path.name for path in tmp_path.iterdir()] == ["big.csv"]
