"""How long jobs tell the user what they are doing, and how warnings reach Python."""

import sys
import time
import warnings
from collections.abc import Callable, Iterable

from corrfit.errors import CorrfitWarning, Notice

Progress = Callable[[str], None]


def silent(message: str) -> None:
    """Drop the message."""


def _to_standard_error(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def reporter(progress: bool | Progress) -> Progress:
    if callable(progress):
        return progress
    return _to_standard_error if progress else silent


def every_few_seconds(say: Progress, seconds: float = 2.0) -> Progress:
    """For the steps of a job that may be quick or slow: a quick one says nothing."""
    last = time.monotonic()

    def sometimes(message: str) -> None:
        nonlocal last
        if time.monotonic() - last >= seconds:
            last = time.monotonic()
            say(message)

    return sometimes


def announce(notices: Iterable[Notice]) -> None:
    for notice in notices:
        warnings.warn(str(notice), CorrfitWarning, stacklevel=3)
