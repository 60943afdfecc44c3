"""The methods by which a result shows itself.

Results are made in this layer and drawn in the one above. This is the only place where an import
points that way, and it waits until a method is called.
"""

from importlib import import_module
from typing import Any

from corrfit.errors import Notice
from corrfit.files import PathLike


def reporting(module: str) -> Any:
    return import_module(f"corrfit.reporting.{module}")


class Shown:
    warnings: list[Notice]

    @property
    def is_synthetic(self) -> bool:
        return any(notice.code == "synthetic" for notice in self.warnings)

    def __str__(self) -> str:
        return str(reporting("terminal").as_text(self))

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return str(reporting("report").fragment(self))

    def plot(self, kind: str | None = None) -> Any:
        """A Matplotlib figure, of one of `corrfit.plots.kinds(self)`; by default the first."""
        return reporting("plots").plot(self, kind)

    def report(self, path: PathLike) -> None:
        """Write one self-contained HTML page."""
        reporting("report").write(self, path)
