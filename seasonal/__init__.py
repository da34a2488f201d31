"""Epidemic models whose coefficients follow the seasons."""
