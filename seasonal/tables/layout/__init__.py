"""From a grid to a table with one row for each place and period."""
