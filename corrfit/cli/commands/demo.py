from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import typer

import corrfit
from corrfit.cli import options as o
from corrfit.cli import output
from corrfit.cli.destinations import check_files
from corrfit.files import make_folder, write_text, writing

HYDROGEN, EVAPORATOR, R22 = "niino-hydrogen", "nakaoka-evaporator", "fluid == 'R22'"
# Under each heading: the form, the table and the choice of rows.
FAMILIES = {
    "Flow boiling, on a SYNTHETIC table: generated, not measured": (
        "lockhart-martinelli-plateau",
        "chiyoda-synthetic",
        None,
    ),
    "R22 boiling in a plate evaporator, measured by Nakaoka and Uehara": (
        "boiling-flux",
        EVAPORATOR,
        R22,
    ),
}


@dataclass
class Section:
    """A few lines on one fit, for the terminal and for the index page."""

    heading: str
    fit: Any
    lines: list[str]
    is_caution: bool = False
    links: dict[str, str] = field(default_factory=dict)
    pictures: list[Any] = field(default_factory=list)

    @property
    def equation(self) -> str:
        from corrfit.reporting import facts

        return facts.equation_lines(self.fit)[0]


def _hydrogen(out: Path, seed: int) -> Section:
    from corrfit.reporting import facts, verdict
    from corrfit.reporting.summaries.screening import caveat

    output.say("Scoring the published methods on hydrogen ...")
    screening = corrfit.screen(HYDROGEN, progress=False)
    screening.report(out / "published.html")
    output.say("Refitting, and holding out one run at a time ...")
    comparison = corrfit.compare(HYDROGEN, "colburn-bulk", seed=seed, progress=False)
    refit, published = comparison.ranking.iloc[0], screening.ranking.iloc[0]
    lead = (
        f"On runs that it had not seen, this refit misses h by a mean {facts.percent(refit.mape)}, "
        f"and its 95% band holds {refit.coverage:.0%} of the measurements. The best of "
        f"{len(screening.ranking)} published methods ({published['name']}) misses by "
        f"{facts.percent(published.mape)}{caveat(screening, published['name'])}, and has no band."
    )
    return Section(
        "Supercritical hydrogen in heated tubes, measured by Niino et al.",
        comparison.best,
        [lead, verdict.solved_error(comparison.best)],
        links={"The published methods, ranked": "published.html"},
    )


def _family(heading: str, seed: int) -> Section:
    from corrfit.reporting import verdict

    form, data, where = FAMILIES[heading]
    fit = corrfit.fit(form, data, where=where, seed=seed, progress=False)
    return Section(heading, fit, [verdict.how_far_off(fit)], fit.is_synthetic)


def _lesson(honest: Any, seed: int) -> Section:
    from corrfit.reporting.facts import percent
    from corrfit.reporting.verdict import miss

    fit: Any = corrfit.fit("power-law-boiling", EVAPORATOR, where=R22, seed=seed, progress=False)
    solved, honestly = (miss(own.design_error.errors.median_ape) for own in (fit, honest))
    lines = [
        f"On the same R22 rows this form is off by a median of only "
        f"{percent(fit.error.median_ape)}. But H holds the measured wall temperature, so the fit "
        "has merely found h = q/dT.",
        f"A designer has to solve for the wall, and then it is off by a median {solved}, "
        f"against {honestly} for the form above. corrfit catches this by itself.",
    ]
    return Section("A lesson: a fit that is too good to be true", fit, lines, is_caution=True)


def _show(section: Section, out: Path) -> Section:
    """Print the section, and write its fit, plots and report."""
    from corrfit.reporting import report
    from corrfit.reporting.terminal import paragraph

    fit = section.fit
    stem = fit.name + ("-synthetic" if fit.is_synthetic else "")
    if codes := dict.fromkeys(notice.code for notice in fit.warnings):
        section.lines.append(f"Its report says what to do about: {', '.join(codes)}.")
    lines = (paragraph(line, "  ") for line in section.lines)
    print(f"\n{section.heading}", f"  {section.equation}", *lines, sep="\n", flush=True)
    fit.save(out / f"{stem}.nc")
    drawn = report.write(fit, out / f"{stem}.html")
    section.links = {f"The report on {fit.name}": f"{stem}.html"} | section.links
    for kind, name in (("parity", "parity"), ("collapsed", "bands")):
        with writing(out / f"{stem}-{name}.png") as sink:
            sink.write(drawn[kind].png)
        section.pictures.append(drawn[kind])
    return section


def command(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Where the fits, plots and reports go.")
    ] = Path("corrfit-demo"),
    seed: o.Seed = 0,
) -> None:
    """Refit the three families of correlation to the bundled tables."""
    from corrfit.reporting.report import render

    own = (path.name for path in out.glob("*") if path.suffix in (".nc", ".html", ".png"))
    check_files(out, own)
    make_folder(out)
    output.say("This refits three families of correlation, in a minute or two.")
    sections = [_show(_hydrogen(out, seed), out)]
    sections += [_show(_family(heading, seed), out) for heading in FAMILIES]
    sections.append(_show(_lesson(sections[-1].fit, seed), out))
    write_text(out / "index.html", render("index.html", title="corrfit demo", sections=sections))
    print(f"\nOpen {out / 'index.html'} in a browser for the plots and reports.")
    if not all(section.fit.converged for section in sections):
        raise typer.Exit(output.NOT_CONVERGED)
