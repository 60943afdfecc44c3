"""What a user must be told about a fit before designing with it."""
