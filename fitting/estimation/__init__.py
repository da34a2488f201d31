"""Finding the best fit, and saying how far to trust it."""
