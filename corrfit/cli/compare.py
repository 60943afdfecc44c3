from pathlib import Path
from typing import Annotated, Any

import typer

import corrfit
from corrfit.cli import options as o
from corrfit.cli import output
from corrfit.files import check_folder


@o.with_flags(o.COEFFICIENTS | o.POOLING_AND_PRIORS | o.READING)
def command(
    data: o.DataArgument,
    forms: Annotated[
        list[str],
        typer.Argument(
            metavar="FORM...", help="Catalogue names, name@set, TOML files or equations."
        ),
    ],
    group: o.Group = None,
    solve_for: o.SolveFor = None,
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
    errors: o.Errors = "lognormal",
    scatter: o.Scatter = "auto",
    correction: o.Correction = None,
    level: o.Level = 0.95,
    seed: o.Seed = 0,
    as_json: o.Json = False,
    **keywords: Any,
) -> None:
    """Rank forms by how they predict runs that they have not seen."""
    if out:
        check_folder(out)
    with o.pool(jobs) as executor:
        comparison = corrfit.compare(
            data,
            forms,
            group=group,
            solve_for=solve_for,
            by=by,
            folds=folds,
            errors=errors,
            scatter=scatter,
            correction=correction,
            level=level,
            seed=seed,
            executor=executor,
            **keywords,
        )
    output.show(comparison, as_json)
    if out:
        output.write_comparison(comparison, out)
    if not comparison.best.converged:
        raise typer.Exit(output.NOT_CONVERGED)
