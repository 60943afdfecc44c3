"""The drawing of each plot. `reporting.plots` names them."""
