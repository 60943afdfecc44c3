"""Solving a form with a heat balance, in a prediction or inside the model that is fitted."""
