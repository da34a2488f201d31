"""Locations that learn from each other: local fits, in turn with an update of their prior."""
