"""How interventions act: products, their timing, and their effects on a model."""
