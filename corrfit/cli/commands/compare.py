import os
from itertools import takewhile
from pathlib import Path
from typing import Annotated, Any

import typer

import corrfit
from corrfit.cli import options as o
from corrfit.cli import output
from corrfit.cli.destinations import check_files


@o.with_flags(o.SOLVING | o.FITTING | o.READING)
def command(
    data: Annotated[
        str, typer.Argument(metavar="DATA...", help="A bundled table's name, or files.")
    ],
    forms: Annotated[
        list[str],
        typer.Argument(
            metavar="FORM...",
            help="Catalogue names, name@set, TOML files, equations or saved fits.",
        ),
    ],
    fitted: Annotated[
        str,
        typer.Option(metavar="WAY", help="With --solve-for: fit as tabulated, solved, or both."),
    ] = "tabulated",
    by: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="Also rank within each label or fifth of this column."),
    ] = None,
    folds: Annotated[
        int | None, typer.Option(help="Default: one a group, or 10 above 40 groups.")
    ] = None,
    jobs: o.Jobs = 1,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the results, plots and a report here.")
    ] = None,
    as_json: o.Json = False,
    **keywords: Any,
) -> None:
    """Rank forms by how they predict runs that they have not seen."""
    # Further tables stand before the forms. A form's file ends in .toml, and a fit's in .nc.
    tables = [
        data,
        *takewhile(
            lambda n: os.path.isfile(n) and not n.lower().endswith((".toml", ".nc")), forms[:-1]
        ),
    ]
    check_files(out, output.COMPARISON_FILES, data, *forms)
    with o.pool(jobs) as executor:
        comparison = corrfit.compare(
            tables,
            forms[len(tables) - 1 :],
            fitted=fitted,
            by=by,
            folds=folds,
            executor=executor,
            **keywords,
        )
    output.show(comparison, as_json)
    if out:
        output.write_comparison(comparison, out)
    if not comparison.best.converged:
        raise typer.Exit(output.NOT_CONVERGED)
