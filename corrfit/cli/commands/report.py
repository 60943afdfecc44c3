from pathlib import Path
from typing import Annotated

import typer

import corrfit
from corrfit.cli import options as o
from corrfit.cli import output
from corrfit.cli.destinations import check_file
from corrfit.files import ENDINGS


def command(
    fit: Annotated[str, typer.Argument(metavar="FIT", help="A saved fit, stack or comparison.")],
    out: Annotated[
        Path,
        typer.Option(metavar="FILE", help="The .html page, or one plot as .pdf, .svg or .png."),
    ],
    plot: Annotated[
        str | None, typer.Option(metavar="KIND", help="Which plot. For a fit, trend by default.")
    ] = None,
    along: Annotated[str | None, typer.Option(metavar="NAME", help="The trend's x axis.")] = None,
    by: Annotated[
        str | None, typer.Option(metavar="NAME", help="What its panels differ in.")
    ] = None,
    published: Annotated[
        list[str] | None, typer.Option(metavar="NAME@SET", help="A correlation to draw in it.")
    ] = None,
    level: o.SavedLevel = None,
) -> None:
    """Write one self-contained HTML page, or one figure."""
    is_figure = bool(plot) or out.suffix.lower() in ENDINGS["a figure"].split()
    check_file(out, "a figure" if is_figure else "a report", fit)
    given = {"along": along, "by": by, "published": published}
    loaded, options = output.load_fitted(fit, level), {k: v for k, v in given.items() if v}
    if is_figure:
        usual = "trend" if "trend" in corrfit.plots.kinds(loaded) else None
        corrfit.plots.save(loaded.plot(plot or usual, **options), out)
    else:
        loaded.report(out, **options)
    output.say(f"Wrote {out}.")
