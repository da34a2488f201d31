"""When to intervene, and how much is enough."""
