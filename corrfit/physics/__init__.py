"""Fluid properties, units and derived quantities."""
