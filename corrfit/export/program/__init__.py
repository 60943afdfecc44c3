"""The predictive model as one program of plain arithmetic, which each language prints."""
