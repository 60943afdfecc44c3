"""The methods by which a result shows and saves itself.

Their imports wait until they are called, so that a prediction never loads Matplotlib.
"""

from typing import Any

from corrfit.files import PathLike


class Printable:
    def __str__(self: Any) -> str:
        from corrfit.reporting import terminal

        return terminal.as_text(self)

    __repr__ = __str__


class Plottable(Printable):
    def plot(self: Any, kind: str | None = None) -> Any:
        """A Matplotlib figure, of one of `corrfit.plots.kinds(self)`; by default the first."""
        from corrfit.reporting import plots

        return plots.plot(self, kind)


class Showable(Plottable):
    def _repr_html_(self: Any) -> str:
        from corrfit.reporting import report

        return report.fragment(self)

    def report(self: Any, path: PathLike) -> None:
        """Write one self-contained HTML page."""
        from corrfit.reporting import report

        report.write(self, path)


class Displayable(Showable):
    def save(self: Any, path: PathLike) -> None:
        """Write one netCDF file, whole or not at all."""
        from corrfit.storage import netcdf

        netcdf.save(self, path)
