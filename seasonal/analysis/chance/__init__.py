"""Chance: the same flows, read as events that befall individuals."""
