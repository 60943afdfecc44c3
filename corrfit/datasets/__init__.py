"""Bundled tables with their provenance, and the reading of users' tables."""

from corrfit.datasets.bundled import describe, load, names

__all__ = ["describe", "load", "names"]
