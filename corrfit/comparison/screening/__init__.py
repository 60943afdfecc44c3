"""Scoring the field's correlations on a table as they were published, with no sampling."""
