"""Results go to standard output; progress and warnings go to standard error."""

import json
import logging
import math
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import corrfit
from corrfit.errors import CorrfitWarning, InputError, Notice
from corrfit.files import make_folder

NOT_CONVERGED = 3
COMPARISON_FILES = (
    *("comparison.nc", "stack.nc", "best.nc", "ranking.csv", "report.html"),
    *("ranking.png", "parity.png", "groups.png", "calibration.png"),
)


def silence_libraries() -> None:
    """Commands print their own warnings. Python's -W flag lets the libraries' through."""
    if not sys.warnoptions:
        warnings.simplefilter("ignore")
        logging.disable()
    warnings.simplefilter("ignore", CorrfitWarning)


def say(message: str) -> None:
    sys.stdout.flush()
    print(message, file=sys.stderr, flush=True)


def warn(notices: Iterable[Notice]) -> None:
    for notice in notices:
        say(f"Warning {notice}")


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(content: dict[str, Any]) -> None:
    print(json.dumps(_finite(content), indent=2, default=str))


def show(result: Any, as_json: bool) -> None:
    if as_json:
        print_json(result.to_dict())
    else:
        from corrfit.reporting import terminal

        print(terminal.as_text(result, warnings=False))
    warn(result.warnings)


def show_rows(frame: Any, out: Path | None, as_json: bool) -> None:
    """A table of predictions, as CSV or JSON."""
    from corrfit.reporting.sheets import to_csv, write_table

    about = frame.attrs
    for note in about["notes"]:
        say(note)
    if out:
        write_table(frame, out)
        say(f"Wrote {len(frame):,} rows to {out}.")
    if as_json:
        header = {key: about[key] for key in ("quantity", "level", "units")}
        notices = [notice.to_dict() for notice in about["warnings"]]
        print_json(header | {"rows": frame.to_dict("records"), "warnings": notices})
    elif not out:
        sys.stdout.write(to_csv(frame))
    warn(about["warnings"])


def show_with_picture(
    result: Any, frame: Any, out: Path | None, picture: Path | None, as_json: bool
) -> None:
    for note in result.notes:
        say(note)
    if out and picture:
        from corrfit.reporting import plots
        from corrfit.reporting.sheets import write_table

        write_table(frame, out)
        say(f"Wrote {len(frame):,} rows to {out}.")
        if (medians := frame.filter(like="median")).empty or medians.notna().any(axis=None):
            plots.save(result.plot(), picture)
            say(f"Wrote their plot to {picture}.")
    show(result, as_json)


def load_predictor(source: str) -> Any:
    """A saved comparison predicts with its stack."""
    loaded = corrfit.load(source)
    return getattr(loaded, "stack", loaded)


def load_fitted(source: str, level: float | None) -> Any:
    from corrfit.levels import check_level

    loaded = corrfit.load(source)
    if isinstance(loaded, corrfit.Published):
        raise InputError(
            f"{source} has no data or bands. Run `corrfit fit {source} DATA --out FIT.nc` first."
        )
    if level is not None:
        if not isinstance(loaded, corrfit.Fit):
            raise InputError(
                "The level of a comparison is set when it is run: corrfit compare --level."
            )
        check_level(level)
        loaded.level = level
    return loaded


def write_comparison(comparison: Any, folder: Path) -> None:
    from corrfit.reporting import plots

    make_folder(folder)
    comparison.save(folder / "comparison.nc")
    comparison.stack.save(folder / "stack.nc")
    comparison.best.save(folder / "best.nc")
    write_ranking(comparison, folder)
    for kind, draw in plots.kinds(comparison).items():
        plots.save(draw(comparison), folder / f"{kind}.png")
    comparison.report(folder / "report.html")
    say(f"Wrote the comparison, its stack, its best fit, plots and a report to {folder}.")


def write_ranking(result: Any, folder: Path) -> None:
    from corrfit.reporting.sheets import write_table

    frame = result.ranking.assign(**{"flags": "synthetic"} if result.is_synthetic else {})
    frame.attrs = {"computed": list(frame)}
    write_table(frame, folder / "ranking.csv")
