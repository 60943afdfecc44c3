"""The arguments and flags that several commands share."""

import functools
import inspect
from collections.abc import Callable
from contextlib import nullcontext
from inspect import Parameter
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from corrfit.cli.output import silence_libraries
from corrfit.errors import InputError
from corrfit.levels import DEFAULT_LEVEL

FormArgument = Annotated[
    str, Argument(metavar="FORM", help="A catalogue name, a TOML file or an equation.")
]
DataArguments = Annotated[
    list[str],
    Argument(metavar="DATA...", help="A bundled table's name, or text files or workbooks."),
]
FitArgument = Annotated[
    str, Argument(metavar="FIT", help="A fit file, or a published set such as colburn-bulk@taylor.")
]
SavedLevel = Annotated[
    float | None, Option("--level", help="The level of the bands. Default: the fit's own.")
]
Seed = Annotated[int, Option(help="The same seed gives the same result.")]
CsvOut = Annotated[
    Path | None,
    Option(metavar="FILE.csv", help="Write here (.csv, .tsv or .xlsx), not to standard output."),
]
SavedSeed = Annotated[int | None, Option(help="For the scatter's draws. Default: the fit's own.")]
Jobs = Annotated[int, Option(min=1, help="Processes to fit in.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]


def repeated(metavar: str, text: str) -> Any:
    return Annotated[list[str] | None, Option(metavar=metavar, help=text)]


def _single(metavar: str, text: str) -> Any:
    return Annotated[str | None, Option(metavar=metavar, help=text)]


# Keyword arguments of the Python functions, as flags.
READING = {
    "rig": repeated("FILE.toml", "A rig file: one for all the tables, or one for each."),
    "where": _single(
        "EXPR", "Use only the rows where this holds, in SI: \"fluid == 'R22' and q > 1e4\"."
    ),
    "set": repeated("NAME=VALUE", "One value for every row: fluid=R134a, 'D=8.62 mm'."),
    "map": repeated("NAME=HEADER", "Read a quantity from a column: 'h=h_exp [kW/m2/K]'."),
    "define": repeated("NAME=EXPR", "Add a quantity: 'Q=Voltage*Current'."),
    "systematic": repeated("NAME=SD", "An error that all its readings share: 'T_w=0.1 K'."),
    "uncertainty": repeated("NAME=SD", "A column's standard uncertainty: h=5%, 'T_w=0.5 K'."),
    "columns": _single("NAMES", "Name a file's columns, if it has no header: 'q [kW/m2],h'."),
    "physics": _single(
        "KIND", "single-phase, boiling or condensing, where an equation leaves it open."
    ),
    "sheet": _single("NAME", "The worksheet of a workbook."),
    "decimal": _single("MARK", "The decimal mark, . or , where the file leaves it in doubt."),
    "encoding": _single("NAME", "The code page of a text file, such as cp1252 or shift_jis."),
    "skip_bad_rows": Annotated[
        bool, Option("--skip-bad-rows", help="Leave out, and list, the rows that cannot be used.")
    ],
    "skip_hidden_rows": Annotated[
        bool, Option("--skip-hidden-rows", help="Leave out a workbook's hidden rows.")
    ],
}
GROUP = {
    "group": _single(
        "COLUMN", "The column whose rows share a run, day or rig; 'none' for no grouping."
    )
}
MODEL = GROUP | {
    "errors": _single("KIND", "lognormal, student (on logs) or normal (additive)."),
    "fix": repeated("NAME=VALUE", "Hold a coefficient at a value: m=0.8."),
    "start": repeated("NAME=VALUE", "Where the search for a coefficient starts: C=0.02."),
}
BANDS = {"level": Annotated[float, Option(help="The level of intervals and bands.")], "seed": Seed}
FITTING = MODEL | {
    "prior": repeated("NAME=PRIOR", "A coefficient's prior: 'n=Normal(0.4, 0.1)'."),
    "vary": repeated(
        "NAME=COLUMN", "A partly pooled coefficient for each label of a column: C=fluid."
    ),
    "scatter": _single(
        "auto|constant|NAME,NAME",
        "What the band's width follows. auto: what held-out groups show that it should.",
    ),
    "correction": _single("auto|NAME,NAME", "Add a factor that is learned from these quantities."),
    **BANDS,
}
SOLVING = {
    "solve_for": _single("NAME", "Solve with the heat balance for T_w, dT_sat, dT_cond, dT or q.")
}
DEFAULTS = {"errors": "lognormal", "scatter": "auto", "level": DEFAULT_LEVEL, "seed": 0}
DEFAULTS |= {"skip_bad_rows": False, "skip_hidden_rows": False}


def _pairs(flag: str, texts: list[str]) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise InputError(f"--{flag} takes NAME=VALUE, not '{text}'.")
        if name in pairs:
            raise InputError(f"--{flag} names {name} twice. Give it once.")
        pairs[name] = value
    return pairs


def with_flags(flags: dict[str, Any]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Show Typer `flags` in place of a command's `**keywords`, and parse their NAME=VALUE lists."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def run(**given: Any) -> None:
            command(
                **given
                | {
                    n: _pairs(n, given[n])
                    for n in flags
                    if isinstance(given[n], list) and n != "rig"
                }
            )

        own = [p for p in inspect.signature(command).parameters.values() if p.kind != p.VAR_KEYWORD]
        added = [
            Parameter(name, Parameter.KEYWORD_ONLY, default=DEFAULTS.get(name), annotation=kind)
            for name, kind in flags.items()
        ]
        run.__signature__ = inspect.Signature(own + added)  # type: ignore[attr-defined]
        run.__annotations__ = {p.name: p.annotation for p in own + added}
        return run

    return decorate


def pool(jobs: int) -> Any:
    if jobs == 1:
        return nullcontext()
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    return ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), silence_libraries)
