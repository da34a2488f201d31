import gc
import os
from importlib.metadata import version
from pathlib import Path

from seasonal.cache import with_loop_flag

# Workers and subprocesses share what any of them compiles.
cache = Path(__file__).parents[1] / ".jax_cache"
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(cache))
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.05")
os.environ.setdefault("MPLBACKEND", "Agg")
# These take a quarter off compiling, and the loop flag is that of `enable_cache`.
if version("jaxlib").startswith("0.10."):  # XLA aborts on a flag that it no longer has
    flags = "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1"
    os.environ.setdefault("XLA_FLAGS", with_loop_flag(flags))
os.environ.setdefault("JAX_CPU_ENABLE_ASYNC_DISPATCH", "0")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # both cores are busy with workers
os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
gc.set_threshold(200_000)

import jax  # noqa: E402
import pytest  # noqa: E402

from seasonal.solvers import compiling  # noqa: E402

jax.config.update("jax_numpy_rank_promotion", "raise")


@pytest.fixture(autouse=True)
def _compile_as_suits(request, monkeypatch):
    """Most programs here run only a few times, and compile twice as fast without optimisation.

    Fits run theirs many times, and so do the tests marked `optimised`.
    """
    busy = "fitting" in request.path.parts or request.node.get_closest_marker("optimised")
    jax.config.update("jax_disable_most_optimizations", not busy)
    if not busy:
        monkeypatch.setattr(compiling, "_TABLES", compiling._LOOPS)
    yield
    jax.config.update("jax_disable_most_optimizations", False)
