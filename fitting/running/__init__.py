"""Long computations: workers, progress and held-back warnings."""
