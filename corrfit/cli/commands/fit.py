from pathlib import Path
from typing import Annotated, Any

import typer

import corrfit
from corrfit.cli import options as o
from corrfit.cli import output
from corrfit.cli.destinations import check_file


@o.with_flags(o.SOLVING | o.FITTING | o.READING)
def command(
    form: Annotated[
        str,
        typer.Argument(
            metavar="FORM",
            help="A catalogue name, a TOML file or an equation. Or a saved fit, to add rows to.",
        ),
    ],
    data: o.DataArguments,
    out: Annotated[Path | None, typer.Option(metavar="FIT.nc", help="Save the fit.")] = None,
    as_json: o.Json = False,
    **keywords: Any,
) -> None:
    """Refit a form's coefficients to a table."""
    check_file(out, "a fit", form, *data)
    fit = corrfit.fit(form, data, **keywords)
    if out:
        fit.save(out)
        output.say(f"Saved the fit to {out}.")
    output.show(fit, as_json)
    if not fit.converged:
        raise typer.Exit(output.NOT_CONVERGED)
