"""Importing nutpie without ArviZ, which loads Matplotlib and so adds a tenth to a fit's time.

nutpie uses ArviZ only to convert a trace, and corrfit takes the raw one.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any


class _StandIn(ModuleType):
    """Loads ArviZ after all, for whoever else uses nutpie in this process."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        self.withdraw()
        import arviz

        return getattr(arviz, name)

    def withdraw(self) -> None:
        if sys.modules.get("arviz") is self:
            del sys.modules["arviz"]


@contextmanager
def arviz_deferred() -> Iterator[None]:
    stand_in = _StandIn("arviz")
    sys.modules.setdefault("arviz", stand_in)
    try:
        yield
    finally:
        stand_in.withdraw()
