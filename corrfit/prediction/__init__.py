"""From a posterior and new rows to draws and bands."""
