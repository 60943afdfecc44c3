from pathlib import Path
from typing import Annotated

import typer

import corrfit
from corrfit.cli import options as o
from corrfit.cli import output
from corrfit.files import make_folder

_FITS = (
    ("power-law-boiling", "nakaoka-evaporator", "fluid == 'R22'"),
    ("boiling-flux", "nakaoka-evaporator", "fluid == 'R22'"),
    ("lockhart-martinelli-plateau", "chiyoda-synthetic", None),
    ("colburn-bulk", "niino-hydrogen", None),
)


def command(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Where the fits, plots and reports go.")
    ] = Path("corrfit-demo"),
    seed: o.Seed = 0,
) -> None:
    """Refit the three families of correlation to the bundled tables."""
    make_folder(out)
    output.say(f"Fitting {len(_FITS)} forms, in about a minute ...")
    converged = True
    for form, data, where in _FITS:
        fit = corrfit.fit(form, data, where=where, seed=seed)
        print(f"\n{'=' * 100}")
        output.show(fit, as_json=False)
        stem = form + ("-synthetic" if fit.is_synthetic else "")
        fit.save(out / f"{stem}.nc")
        corrfit.plots.save(fit.plot("parity"), out / f"{stem}-parity.png")
        corrfit.plots.save(fit.plot("collapsed"), out / f"{stem}-bands.png")
        fit.report(out / f"{stem}.html")
        converged &= fit.converged
    print(f"\nFits, plots and reports are in {out}. Open {out / 'colburn-bulk.html'} in a browser.")
    if not converged:
        raise typer.Exit(output.NOT_CONVERGED)
