"""From a path or a DataFrame to a grid of cells."""
