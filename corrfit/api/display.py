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
        """Draw one of this result's plots.

        Parameters
        ----------
        kind : str, optional
            One of `corrfit.plots.kinds(result)`, by default the first.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> corrfit.load("hydrogen-flux@niino").plot("parity").savefig("parity.png")
        """
        from corrfit.reporting import plots

        return plots.plot(self, kind)


class Showable(Plottable):
    def _repr_html_(self: Any) -> str:
        from corrfit.reporting import report

        return report.fragment(self)

    def report(self: Any, path: PathLike) -> None:
        """Write one self-contained HTML page: the verdict, the numbers and every plot.

        Parameters
        ----------
        path : str or Path
            The file to write.

        Examples
        --------
        >>> corrfit.load("hydrogen-flux@niino").report("report.html")
        """
        from corrfit.reporting import report

        report.write(self, path)


class Displayable(Showable):
    def save(self: Any, path: PathLike) -> None:
        """Write one netCDF file, whole or not at all, for `corrfit.load`. It holds the fitted rows.

        Parameters
        ----------
        path : str or Path
            The file to write.

        Examples
        --------
        >>> corrfit.load("hydrogen-flux@niino").save("fit.nc")
        """
        from corrfit.storage import netcdf

        netcdf.save(self, path)
