"""The Form record, its expression language, its priors and the catalogue."""
