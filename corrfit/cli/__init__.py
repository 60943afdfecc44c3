"""The `corrfit` command. Each command imports what it needs only when it runs."""

import atexit
import gc
import io
import logging
import os
import sys
import warnings
from itertools import chain
from types import ModuleType
from typing import Any

import typer
from typer.core import TyperGroup

from corrfit import __version__
from corrfit.cli import output
from corrfit.cli.commands import (
    check,
    compare,
    datasets,
    demo,
    discover,
    export,
    fit,
    forms,
    march,
    plan,
    predict,
    rate,
    reduce,
    report,
    screen,
    size,
    validate,
)
from corrfit.errors import InputError

BAD_INPUT, INTERRUPTED = 2, 130

_STAGES = {
    "Look around": (demo, forms, datasets),
    "Read your data": (reduce, check),
    "Find a correlation": (screen, fit, discover, compare),
    "Go on testing": (validate, plan),
    "Design": (predict, march, rate, size),
    "Hand it over": (report, export),
}


def _name(module: ModuleType) -> str:
    return module.__name__.rpartition(".")[2]


class _ByStage(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for stage, modules in _STAGES.items():
            with formatter.section(stage):
                formatter.write_dl(
                    [(f"{_name(own):8}", own.command.__doc__.splitlines()[0]) for own in modules]
                )


app = typer.Typer(
    cls=_ByStage,
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
for _module in chain(*_STAGES.values()):
    app.command(_name(_module))(_module.command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"corrfit {__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: bool = typer.Option(
        False, "--version", callback=_print_version, is_eager=True, help="Show the version."
    ),
) -> None:
    """Refit heat-transfer and two-phase correlations to measurements, with honest bands.

    Exits with 0 on success, 2 on bad input and 3 on a fit that did not converge.
    """


def _completed(arguments: list[str]) -> list[str]:
    """A bare --correction means auto. Left alone, it would take the next flag for its value."""
    following = [*arguments[1:], "--"]
    return [
        "--correction=auto" if word == "--correction" and after.startswith("--") else word
        for word, after in zip(arguments, following, strict=False)
    ]


def main(arguments: list[str] | None = None) -> None:
    # Importing PyMC makes a million objects, and sweeping them again and again costs a second.
    gc.set_threshold(200_000, 50, 100)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="replace")
    try:
        with warnings.catch_warnings():
            output.silence_libraries()
            app(_completed(sys.argv[1:] if arguments is None else arguments), prog_name="corrfit")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:  # A full disk can stop a library's cache, or standard output.
        place = error.filename or "a cache file or the output"
        print(f"Error: Cannot use {place}: {error.strerror or error}.", file=sys.stderr)
        sys.exit(BAD_INPUT)
    finally:
        logging.disable(logging.NOTSET)
