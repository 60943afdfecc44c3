from pathlib import Path
from typing import Annotated, Any

import typer

import corrfit
from corrfit.cli import options as o
from corrfit.cli import output


@o.with_flags(o.COEFFICIENTS | o.POOLING_AND_PRIORS | o.READING)
def command(
    form: o.FormArgument,
    data: o.DataArgument,
    out: Annotated[Path | None, typer.Option(metavar="FIT.nc", help="Save the fit.")] = None,
    group: o.Group = None,
    errors: o.Errors = "lognormal",
    scatter: o.Scatter = "auto",
    correction: o.Correction = None,
    level: o.Level = 0.95,
    seed: o.Seed = 0,
    as_json: o.Json = False,
    **keywords: Any,
) -> None:
    """Refit a form's coefficients to a table."""
    o.check_output(out, form, data)
    fit = corrfit.fit(
        form,
        data,
        group=group,
        errors=errors,
        scatter=scatter,
        correction=correction,
        level=level,
        seed=seed,
        **keywords,
    )
    if out:
        fit.save(out)
        output.say(f"Saved the fit to {out}.")
    output.show(fit, as_json)
    if not fit.converged:
        raise typer.Exit(output.NOT_CONVERGED)
