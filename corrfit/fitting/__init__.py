"""From a form and its rows to a posterior."""
