"""Equilibria and periodic orbits, followed as one parameter changes."""
