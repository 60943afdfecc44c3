from pathlib import Path
from typing import Annotated, Any

import typer

from corrfit.cli import options as o
from corrfit.cli import output
from corrfit.cli.destinations import check_files


@o.with_flags(o.SOLVING | o.GROUP | o.READING)
def command(
    fit: o.FitArgument,
    data: o.DataArguments,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the rows, plots and a report here.")
    ] = None,
    level: o.SavedLevel = None,
    seed: o.SavedSeed = None,
    as_json: o.Json = False,
    **keywords: Any,
) -> None:
    """Say whether new measurements agree with a fit."""
    from corrfit.api.campaign.validate import FILES

    check_files(out, FILES, fit, *data)
    result = output.load_predictor(fit).validate(data, level=level, seed=seed, **keywords)
    for note in result.notes:
        output.say(note)
    output.show(result, as_json)
    if out:
        result.save(out)
        output.say(f"Wrote the rows, plots and a report to {out}.")
