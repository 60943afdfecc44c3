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
    def plot(self: Any, kind: str | None = None, **options: Any) -> Any:
        """Draw one of this result's plots.

        Parameters
        ----------
        kind : str, optional
            One of `corrfit.plots.kinds(result)`, by default the first.
        **options
            For a fit's "trend": the quantity `along` its x axis, the one `by` which it has panels,
            and the `published` sets to draw, such as ["shah-boiling@shah"]. Each has a default.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> corrfit.load("hydrogen-flux@niino").plot("parity").savefig("parity.png")
        """
        from corrfit.reporting import plots

        return plots.plot(self, kind, **options)


class Showable(Plottable):
    def _repr_html_(self: Any) -> str:
        from corrfit.reporting import report

        return report.fragment(self)

    def report(self: Any, path: PathLike, **options: Any) -> None:
        """Write one self-contained HTML page: the verdict, the numbers and every plot.

        Parameters
        ----------
        path : str or Path
            The file to write.
        **options
            For a fit's trend plot, as for `plot`.

        Examples
        --------
        >>> corrfit.load("hydrogen-flux@niino").report("report.html")
        """
        from corrfit.reporting import report

        report.write(self, path, **options)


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


class Exportable:
    def export(self: Any, to: str, path: PathLike) -> None:
        """Write it for another tool, with its units, range and warnings.

        Parameters
        ----------
        to : str
            "python", "c", "fortran", "matlab" or "modelica" for one file with no dependency but
            NumPy for Python; "excel" for a workbook with live formulas; or "latex".
        path : str or Path
            The file to write. Except in Python, its name is also that of the code in it.

        Notes
        -----
        Only code carries a learned correction. A published set has no band.

        Examples
        --------
        >>> corrfit.load("hydrogen-flux@niino").export("c", "hydrogen.c")
        """
        from corrfit.export import export

        export(self._exported, to, path)

    @property
    def _exported(self) -> Any:
        return self
