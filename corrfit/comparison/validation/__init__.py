"""Checking new measurements against a frozen fit or a published set."""
