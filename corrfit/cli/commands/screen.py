from pathlib import Path
from typing import Annotated, Any

import typer

import corrfit
from corrfit.cli import options as o
from corrfit.cli import output
from corrfit.cli.destinations import check_files
from corrfit.files import make_folder, write_text
from corrfit.physics.library import KINDS

FILES = ("ranking.csv", "ranking.tex", "ranking.bib", "parity.png", "report.html")


def _write(result: Any, folder: Path) -> None:
    from corrfit.reporting import plots
    from corrfit.reporting.summaries import screening

    make_folder(folder)
    output.write_ranking(result, folder)
    write_text(folder / "ranking.tex", screening.as_latex(result))
    write_text(folder / "ranking.bib", screening.as_bibtex(result))
    plots.save(result.plot(), folder / "parity.png")
    result.report(folder / "report.html")
    output.say(f"Wrote the ranking as CSV and LaTeX, parity plots and a report to {folder}.")
    if result.refit:
        output.write_comparison(result.refit, folder / "refit")


@o.with_flags(o.SOLVING | o.GROUP | o.BANDS | o.READING)
def command(
    data: o.DataArguments,
    kind: Annotated[
        str | None,
        typer.Option("--for", metavar="KIND", help=f"{', '.join(KINDS)}. Default: by the columns."),
    ] = None,
    fits: Annotated[
        list[str] | None,
        typer.Option("--with", metavar="FIT.nc", help="A saved fit to rank beside them."),
    ] = None,
    refit: Annotated[
        int, typer.Option(metavar="N", help="Refit the best N, and score them on held-out groups.")
    ] = 0,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the table, plots and a report here.")
    ] = None,
    jobs: o.Jobs = 1,
    as_json: o.Json = False,
    **keywords: Any,
) -> None:
    """Score a table against the field's published correlations."""
    fits = [*(fits or ()), *(name for name in data[1:] if name.lower().endswith(".nc"))]
    data = [name for name in data if name not in fits]
    check_files(out, FILES, *data)
    check_files(out / "refit" if out and refit else None, output.COMPARISON_FILES, *data, *fits)
    with o.pool(jobs) as executor:
        result = corrfit.screen(data, kind, fits=fits, refit=refit, executor=executor, **keywords)
    output.show(result, as_json)
    if out:
        _write(result, out)
    if result.refit and not result.refit.best.converged:
        raise typer.Exit(output.NOT_CONVERGED)
