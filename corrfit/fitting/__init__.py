"""The PyMC model, sampling, diagnostics, prediction, comparison and storage."""
