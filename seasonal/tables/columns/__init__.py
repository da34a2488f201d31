"""Choosing the other columns, and reading their values."""
