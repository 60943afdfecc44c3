"""Writing a file whole or not at all."""

import io
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from corrfit.errors import InputError

PathLike = str | os.PathLike[str]


def check_writable(path: PathLike) -> None:
    """Refuse an impossible destination before any long work is done for it."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"Cannot write {target}: it is a folder. Give a file name.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {target}: create the folder {target.parent} first.")


def check_folder(path: PathLike) -> None:
    if any(part.is_file() for part in (Path(path), *Path(path).parents)):
        raise InputError(
            f"Cannot use {path} as a folder: a file is in the way. Choose another name."
        )


def make_folder(path: PathLike) -> Path:
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot use {path} as a folder: {error.strerror}.") from error
    return Path(path)


@contextmanager
def writing(path: PathLike) -> Iterator[io.BytesIO]:
    """Yield a buffer, whose content replaces `path` only if the block finishes."""
    check_writable(path)
    sink, target = io.BytesIO(), Path(path).resolve()
    scratch = target.with_name(f".{target.stem}.{uuid.uuid4().hex[:8]}{target.suffix}")
    try:
        yield sink
        scratch.write_bytes(sink.getbuffer())
        scratch.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    with writing(path) as sink:
        sink.write(text.encode(errors="backslashreplace"))
