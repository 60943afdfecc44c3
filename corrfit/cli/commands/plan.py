from typing import Annotated, Any

import typer

import corrfit
from corrfit.cli import options as o
from corrfit.cli import output
from corrfit.cli.destinations import check_with_picture
from corrfit.errors import InputError

RANGES = {"within": o.repeated("NAME=LOW..HIGH", "The range of a setting: 'G=200..600 kg/m2s'.")}


@o.with_flags(RANGES | o.SOLVING | o.GROUP | o.READING)
def command(
    fit: Annotated[str, typer.Argument(metavar="FIT", help="A saved fit or comparison.")],
    runs: Annotated[int, typer.Option(metavar="N", help="How many runs to choose.")] = 8,
    candidates: Annotated[
        str | None, typer.Option(metavar="FILE", help="The runs that could be done.")
    ] = None,
    target: Annotated[
        str | None,
        typer.Option(
            "--for", metavar="FILE", help="Design points, or an exchanger file, to aim at."
        ),
    ] = None,
    duty: Annotated[
        str | None, typer.Option(metavar="VALUE", help="For an exchanger with no length: '3 kW'.")
    ] = None,
    limit: Annotated[
        str | None,
        typer.Option(metavar="VALUE", help="Propose no run whose wall may pass this: '700 K'."),
    ] = None,
    out: o.CsvOut = None,
    level: o.SavedLevel = None,
    seed: o.Seed = 0,
    as_json: o.Json = False,
    **keywords: Any,
) -> None:
    """Choose the runs to do next."""
    picture = check_with_picture(out, fit, candidates, target, suffix="conditions")
    loaded = output.load_fitted(fit, None)
    if isinstance(loaded, corrfit.Stack):
        raise InputError(f"{fit} mixes several forms. Plan for comparison.nc or best.nc beside it.")
    options = {"candidates": candidates, "target": target, "duty": duty, "limit": limit}
    result = loaded.plan(runs, level=level, seed=seed, **options, **keywords)
    sheet = result.runs.assign(**{"flags": "synthetic"} if result.is_synthetic else {})
    output.show_with_picture(result, sheet, out, picture, as_json)
