"""The bundled tables, with their provenance."""

from corrfit.datasets.bundled import describe, load, names

__all__ = ["describe", "load", "names"]
