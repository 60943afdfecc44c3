from pathlib import Path
from typing import Annotated

import typer

import corrfit
from corrfit.cli import options as o
from corrfit.cli import output
from corrfit.cli.destinations import check_file
from corrfit.errors import InputError


def command(
    fit: Annotated[
        str,
        typer.Argument(metavar="FIT", help="A saved fit, a published set or a discovered form."),
    ],
    to: Annotated[
        str,
        typer.Option(
            metavar="FORMAT", help="python, c, fortran, matlab, modelica, excel or latex."
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The file to write.")],
    level: o.SavedLevel = None,
) -> None:
    """Write a fit as code, a workbook or LaTeX."""
    from corrfit.export import content_of, export

    check_file(out, content_of(to), fit)
    loaded = corrfit.load(fit) if level is None else output.load_fitted(fit, level)
    if not isinstance(loaded, corrfit.Fit | corrfit.Published):
        raise InputError(f"{fit} holds several forms. Export one fit, such as best.nc beside it.")
    output.warn(export(loaded if isinstance(loaded, corrfit.Fit) else loaded.form, to, out))
    output.say(f"Wrote {out}.")
