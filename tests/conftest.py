import gc
import os
from importlib.metadata import version
from pathlib import Path

# Workers and subprocesses share what any of them compiles.
cache = Path(__file__).parents[1] / ".jax_cache"
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(cache))
os.environ.setdefault("MPLBACKEND", "Agg")
# Together these take a quarter off tracing and compiling. Both cores are busy with workers anyway.
if version("jaxlib").startswith("0.10."):  # XLA aborts on a flag that it no longer has
    flags = "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1"
    os.environ.setdefault("XLA_FLAGS", flags)
os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
gc.set_threshold(200_000)

import jax  # noqa: E402
import pytest  # noqa: E402

import seasonal  # noqa: E402, F401  (sets float64 and the loop flag before the backend starts)

jax.config.update("jax_numpy_rank_promotion", "raise")


@pytest.fixture(autouse=True)
def _compile_as_suits(request):
    """Most programs here run only a few times, and compile twice as fast without optimisation.

    Fits run theirs many times, and so do the tests marked `optimised`.
    """
    busy = "fitting" in request.path.parts or request.node.get_closest_marker("optimised")
    jax.config.update("jax_disable_most_optimizations", not busy)
    yield
    jax.config.update("jax_disable_most_optimizations", False)
