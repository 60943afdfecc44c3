"""Checking every file that a command will write, before its work starts."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from corrfit.errors import InputError
from corrfit.files import check_folder, check_writable
from corrfit.models.catalogue import split_spec


def _files_of(argument: str) -> list[str]:
    """What FORM, FIT or DATA may read: `own.toml@set` a form file, and a folder its comparison."""
    argument = (
        argument if os.path.exists(argument) else re.sub(r"^[a-z-]+=|(±|\+-).*", "", argument)
    )
    return [argument, split_spec(argument.strip())[0], os.path.join(argument, "comparison.nc")]


def check_file(out: Path | None, content: str | None, *inputs: str | None) -> None:
    """`content` is a key of `files.ENDINGS`."""
    if out is None:
        return
    read = (name for argument in inputs if argument for name in _files_of(argument))
    if os.path.isfile(out) and any(os.path.isfile(name) and out.samefile(name) for name in read):
        raise InputError(f"Writing {out} would overwrite an input. Choose another --out.")
    check_writable(out, content)


def check_with_picture(
    out: Path | None, *inputs: str | None, suffix: str = "profile"
) -> Path | None:
    """A table, and the plot that goes beside it."""
    picture = out.with_name(f"{out.stem}-{suffix}.png") if out and out.name else None
    check_file(out, "a table", *inputs)
    check_file(picture, None, *inputs)
    return picture


def check_files(folder: Path | None, names: Iterable[str], *inputs: str) -> None:
    if folder is None:
        return
    check_folder(folder)
    for name in names if folder.is_dir() else ():
        check_file(folder / name, None, *inputs)
