"""Fit files, and a fit as ArviZ sees it."""
