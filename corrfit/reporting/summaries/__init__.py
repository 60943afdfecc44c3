"""What is said of each result other than a fit or a comparison."""
