"""Whole histories of campaigns, run from a fit and compared."""
