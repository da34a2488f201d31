"""Climate grids: `files` → `variables` → `axes` and `steps` → `units`, joined by `reader`."""
