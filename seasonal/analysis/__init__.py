"""R0, Floquet theory, orbits, equilibria and sensitivity, for any model."""
