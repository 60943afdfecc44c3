"""Reading TOML, checking a destination, and writing it whole or not at all."""

import io
import os
import shutil
import stat
import tomllib
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from corrfit.errors import InputError, listing

PathLike = str | os.PathLike[str]
# The endings that suit each thing that corrfit writes, the usual one first.
ENDINGS = {
    "a table": ".csv .tsv .txt .xlsx",
    "a fit": ".nc .nc4 .cdf .h5 .hdf5",
    "a form": ".toml .txt",
    "a report": ".html .htm",
    "a figure": ".pdf .svg .png",
    "a Python module": ".py .txt",
    "C": ".c .h .cpp .txt",
    "Fortran": ".f90 .txt",
    "MATLAB": ".m .txt",
    "Modelica": ".mo .txt",
    "a workbook": ".xlsx",
    "LaTeX": ".tex .txt",
}
# An ending that names no format, such as .out or none at all, suits anything.
_FORMATS = (
    f"{' '.join(ENDINGS.values())} .json .jsonl .xml .yaml .yml .md .rst .xls .xlsm .xlsb .ods "
    ".doc .docx .odt .rtf .pptx .ps .eps .jpg .jpeg .gif .tif .tiff .parquet "
    ".feather .arrow .pkl .pickle .npy .npz .mat .zarr .db .sqlite .ipynb .f "
    ".zip .gz .bz2 .xz .zst .7z .tar"
).split()
MOST_TOML_BYTES = 1_000_000
_ANY_WRITE = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH


def read_toml(path: Path, kind: str) -> dict[str, Any]:
    """`kind` is what errors call the file."""
    try:
        if path.stat().st_size > MOST_TOML_BYTES:
            raise InputError(f"{path} is over the limit of 1 MB for any {kind}.")
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read the {kind} {path}: {error.strerror}.") from None
    except UnicodeError:
        raise InputError(f"{path} is not UTF-8 text. Save the {kind} as UTF-8.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f'{path} is not valid TOML: {error}. Words, and numbers with units, are quoted: "8 mm".'
        ) from None


def _is_read_only(path: Path) -> bool:
    """By its mode too, which an administrator's account would override."""
    return not (path.stat().st_mode & _ANY_WRITE and os.access(path, os.W_OK))


def _is_stream(path: Path) -> bool:
    """Such as /dev/stdout or a pipe, which must be written to and never replaced."""
    return path.exists() and not (path.is_file() or path.is_dir())


def _scratch_beside(target: Path) -> Path:
    return target.with_name(f".corrfit-{uuid.uuid4().hex[:12]}")


@contextmanager
def _refusing(action: str) -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError) as error:  # A loop of links is a RuntimeError.
        raise InputError(f"Cannot {action}: {getattr(error, 'strerror', '') or error}.") from error


def _check_takes_files(folder: Path, action: str) -> None:
    if _is_read_only(folder):
        raise InputError(f"Cannot {action}: the folder {folder} is read-only. Choose another.")
    # Only trying shows what a disk or a share allows.
    (scratch := _scratch_beside(folder / "file")).touch()
    scratch.unlink()


def check_writable(path: PathLike, content: str | None = None) -> None:
    """Refuse an impossible destination. `content` is a key of `ENDINGS`."""
    given, action = Path(path), f"write {path}"
    with _refusing(action):
        if given.is_dir():
            raise InputError(f"Cannot {action}: it is a folder. Give a file name.")
        suitable, ending = ENDINGS[content].split() if content else _FORMATS, given.suffix.lower()
        if ending in _FORMATS and ending not in suitable:
            raise InputError(
                f"Cannot {action}: corrfit does not write {content} as {ending}. End the name in "
                f"{'one of ' * (len(suitable) > 1)}{listing(suitable)}."
            )
        if _is_stream(given):
            return
        target = given.resolve() if given.is_symlink() else given
        if not target.parent.is_dir():
            raise InputError(f"Cannot {action}: create the folder {target.parent} first.")
        if target.exists() and _is_read_only(target):
            raise InputError(f"Cannot {action}: it is read-only. Choose another name.")
        _check_takes_files(target.parent, action)


def check_folder(path: PathLike) -> None:
    """It need not exist yet."""
    with _refusing(action := f"use {path} as a folder"):
        whole = Path(path).absolute()
        nearest = next(part for part in (whole, *whole.parents) if os.path.lexists(part))
        if not nearest.is_dir():
            raise InputError(f"Cannot {action}: a file is in the way. Choose another name.")
        _check_takes_files(nearest, action)


def make_folder(path: PathLike) -> Path:
    with _refusing(f"use {path} as a folder"):
        Path(path).mkdir(parents=True, exist_ok=True)
    return Path(path)


@contextmanager
def writing(path: PathLike, content: str | None = None) -> Iterator[io.BytesIO]:
    """Yield a buffer, whose content replaces `path` only if the block finishes."""
    check_writable(path, content)
    yield (sink := io.BytesIO())
    with _refusing(f"write {path}"):
        if _is_stream(Path(path)):
            Path(path).write_bytes(sink.getbuffer())
            return
        target = Path(path).resolve()
        scratch = _scratch_beside(target)
        try:
            if target.exists():  # Before it holds anything, since the file may be private.
                scratch.touch(0o600)
                with suppress(PermissionError, AttributeError):  # Windows has no owners to set.
                    os.chown(scratch, target.stat().st_uid, target.stat().st_gid)
            scratch.write_bytes(sink.getbuffer())
            if target.exists():
                shutil.copymode(target, scratch)
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)


def write_text(path: PathLike, text: str, content: str | None = None) -> None:
    with writing(path, content) as sink:
        sink.write(text.encode(errors="backslashreplace"))
