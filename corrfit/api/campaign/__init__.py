"""What follows a fit: checking new data, pooling them, and planning the next runs."""
