import os

os.environ.setdefault("MPLBACKEND", "Agg")

import jax

import seasonal  # noqa: F401  (sets float64 and the loop flag before the backend starts)

jax.config.update("jax_numpy_rank_promotion", "raise")
