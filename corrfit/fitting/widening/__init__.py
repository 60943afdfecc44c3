"""Making intervals hold for a new run, though the rows of a run share errors."""
