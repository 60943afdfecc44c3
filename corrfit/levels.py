"""The level of an interval or band."""

from corrfit.errors import InputError

DEFAULT_LEVEL = 0.95


def check_level(level: float, flag: str = "--level") -> None:
    if not 0 < level < 1:
        raise InputError(f"{flag} is a fraction between 0 and 1, such as 0.95, not {level}.")
