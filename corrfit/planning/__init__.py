"""The choice of the next runs."""
