import re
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
EXCHANGER = {
    "arrangement": "counter",
    "wall": {"D": "8 mm", "D_outer": "10 mm", "k_wall": "390 W/m/K"},
    "cold": {"passage": "tube", "fluid": "R134a", "m_dot": "25 g/s", "P_in": "400 kPa", "x_in": 0.2}
    | {"use": ["ht.Liu_Winterton±20%", "fluids.Muller_Steinhagen_Heck±25%"]},
    "hot": {"passage": "annulus", "D_shell": "16 mm", "fluid": "water", "m_dot": "0.25 kg/s"}
    | {"P_in": "200 kPa", "T_in": "20 degC", "use": ["gnielinski@gnielinski±10%"]},
}


@dataclass
class Section:
    """A few lines on one fit, for the terminal and for the index page."""

    heading: str
    fit: Any
    lines: list[str]
    is_caution: bool = False
    equation_count: int = 1
    links: dict[str, str] = field(default_factory=dict)
    pictures: list[Any] = field(default_factory=list)

    @property
    def equations(self) -> list[str]:
        from corrfit.reporting import facts

        return facts.equation_lines(self.fit)[: self.equation_count] if self.fit else []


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


def _discovery(seed: int) -> Section:
    from corrfit.reporting import verdict

    output.say("Searching for a short equation ...")
    options: dict[str, Any] = {"max_coefficients": 6, "seed": seed, "progress": False}
    found = corrfit.discover("chiyoda-synthetic", "lockhart-martinelli", **options)
    lines = list(verdict.of(found).points.values())[:2]
    return Section(
        "An equation that corrfit found, on the SYNTHETIC table", found.fit, lines, True, 9
    )


def _sizing(out: Path, seed: int) -> Section:
    from corrfit.reporting import report, verdict
    from corrfit.reporting.terminal import paragraph

    output.say("Sizing an evaporator ...")
    design: Any = corrfit.size(EXCHANGER, duty="3 kW", seed=seed)
    said = verdict.of(design)
    lines = [f"{heading}: {text}" for heading, text in [*said.points.items()][:3]]
    lines += [f"Take care: {own.messages[0]}" for own in said.actions]
    section = Section(
        "A made-up R134a evaporator, sized for 3 kW with published correlations", None, lines
    )
    print(f"\n{section.heading}", *(paragraph(line, "  ") for line in lines), sep="\n", flush=True)
    section.pictures.append(
        report.Illustration.of(design, "profile", corrfit.plots.exchanger_profile)
    )
    with writing(out / "evaporator.png") as sink:
        sink.write(section.pictures[0].png)
    return section


def _show(section: Section, out: Path) -> Section:
    """Print the section, and write its fit, plots and report."""
    from corrfit.reporting import report, verdict
    from corrfit.reporting.terminal import paragraph

    fit = section.fit
    stem = re.sub(r"[^\w-]+", "-", fit.name) + ("-synthetic" if fit.is_synthetic else "")
    for code, notice in {notice.code: notice for notice in reversed(fit.warnings)}.items():
        if code != "synthetic":
            cause = re.split(r"(?<=[a-z)])\. ", notice.message)[0].rstrip(".")
            section.lines.append(f"Take care: {cause}. {verdict.advice()[code]}")
    lines = (paragraph(line, "  ") for line in section.lines)
    equations = (f"  {line}" for line in section.equations)
    print(f"\n{section.heading}", *equations, *lines, sep="\n", flush=True)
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
    """Refit three correlations, find an equation and size an evaporator."""
    from corrfit.reporting.report import render

    own = (path.name for path in out.glob("*") if path.suffix in (".nc", ".html", ".png"))
    check_files(out, own)
    make_folder(out)
    output.say("This takes about two minutes.")
    sections = [_show(_hydrogen(out, seed), out)]
    sections += [_show(_family(heading, seed), out) for heading in FAMILIES]
    sections.append(_show(_lesson(sections[-1].fit, seed), out))
    sections += [_show(_discovery(seed), out), _sizing(out, seed)]
    write_text(out / "index.html", render("index.html", title="corrfit demo", sections=sections))
    print(f"\nOpen {out / 'index.html'} in a browser for the plots and reports.")
    if not all(section.fit.converged for section in sections if section.fit):
        raise typer.Exit(output.NOT_CONVERGED)
