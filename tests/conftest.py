import os
from pathlib import Path

# Workers and subprocesses share what any of them compiles.
cache = Path(__file__).parents[1] / ".jax_cache"
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(cache))
os.environ.setdefault("MPLBACKEND", "Agg")

import jax  # noqa: E402

import seasonal  # noqa: E402, F401  (sets float64 and the loop flag before the backend starts)

jax.config.update("jax_numpy_rank_promotion", "raise")
