"""Scoring forms on rows that they were not fitted to."""
