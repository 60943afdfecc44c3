from pathlib import Path
from typing import Annotated, Any

import typer

import corrfit
from corrfit.cli import options as o
from corrfit.cli import output
from corrfit.cli.destinations import check_files


@o.with_flags(o.SOLVING | o.GROUP | o.BANDS | o.READING)
def command(
    data: o.DataArguments,
    form: Annotated[
        str, typer.Argument(metavar="FORM", help="As for fit, or just a response such as Nu.")
    ],
    inputs: Annotated[
        str | None,
        typer.Option(
            metavar="NAME,NAME",
            help="What the factors may read. Default: the form's inputs and the standard groups.",
        ),
    ] = None,
    max_coefficients: Annotated[
        int, typer.Option(metavar="N", help="The most that an equation may have.")
    ] = 30,
    increasing: o.repeated("NAME", "The response must never fall as this rises.") = None,  # type: ignore[valid-type]
    decreasing: o.repeated("NAME", "The response must never rise as this rises.") = None,  # type: ignore[valid-type]
    jobs: o.Jobs = 1,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write the equations, fit.nc, a plot and a report here."),
    ] = None,
    as_json: o.Json = False,
    **keywords: Any,
) -> None:
    """Search for a short equation that improves a form."""
    from corrfit.api.discover import FILES, earlier_rungs

    check_files(out, [*FILES, *(p.name for p in earlier_rungs(out))] if out else (), form, *data)
    with o.pool(jobs) as executor:
        result = corrfit.discover(
            data,
            form,
            inputs=inputs,
            max_coefficients=max_coefficients,
            increasing=increasing or (),
            decreasing=decreasing or (),
            executor=executor,
            **keywords,
        )
    output.show(result, as_json)
    if out:
        result.save(out)
        output.say(f"Wrote the equations, fit.nc, the ladder and a report to {out}.")
    if not result.fit.converged:
        raise typer.Exit(output.NOT_CONVERGED)
