"""R0 has one route: eagerly, under `jit` and `vmap`, in a batch, and on any device."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
from support import SEIS, approx, central, scipy_r0, seis_matrices

import seasonal as sn

SIGMAS = np.array([0.1, 8.0, 0.2, 6.0, 5000.0, 0.3, 0.4, 0.5, 0.6])  # more than one group


def reference(sigma, near):
    return scipy_r0(seis_matrices(sigma=sigma), near)


def r0(sigma):
    return sn.r0(SEIS, {"sigma": sigma})


def test_a_mixed_batch_is_right_on_several_threads_and_agrees_with_eager_calls():
    batch = jax.jit(jax.vmap(jax.value_and_grad(r0)))
    with ThreadPoolExecutor(4) as pool:
        (values, slopes), *others = pool.map(lambda x: jax.device_get(batch(x)), [SIGMAS] * 8)
    assert all((again == values).all() for again, _ in others)
    assert values[:4] == approx([*map(reference, SIGMAS[:4], values)])
    assert slopes[1] == approx(central(lambda s: reference(s, values[1]), 8.0, 0.2), rel=5e-3)
    assert values == approx([*map(r0, SIGMAS)], rel=1e-9)
    assert slopes == approx([*map(jax.grad(r0), SIGMAS)], rel=1e-9, abs=1e-13)


def test_a_stiff_model_may_close_over_a_traced_value():
    def r0(sigma):
        def flows(t, y, p, env):
            return SEIS.flows(t, y, p, env) | {"onset": sn.Flow("E", "I", sigma * y.E)}

        return sn.r0(SEIS.replace(flows=flows))

    value = float(jax.jit(r0)(8.0))
    assert value == approx(reference(8.0, value))


def test_a_batch_with_a_computed_orbit_lowers_for_cuda_without_a_callback():
    model = sn.models.field().replace(params={"imported": 0.0})

    def r0(months):
        return sn.r0(model, climate=sn.Climate.monthly(months, 3.0), throw=False)

    traced = jax.jit(jax.vmap(r0)).trace(np.full((16, 12), 25.0))
    text = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert "cusolver" in text or "cu_" in text
    assert "callback" not in text
    assert "lapack" not in text


SHARDED = """
import jax, numpy as np, seasonal as sn
from seasonal.analysis.r0 import batches
model = sn.models.thermal()
months = model.climate.signal.values["temperature"][:12] + np.linspace(0, 2, 9)[:, None]
months[4, 3] = 200.0
seen = []
sharded = batches.sharded_r0
def spy(*arguments):
    seen.append(jax.make_jaxpr(lambda members: sharded(*arguments[:-1], members))(arguments[-1]))
    return sharded(*arguments)
batches.sharded_r0 = spy
signal = model.climate.signal
closed = np.hstack([months, months[:, :1]])
signal = type(signal)({"temperature": closed}, signal.knots, period=365.0)
values, statuses = batches.r0_by_climates(model, signal, False, total=10**6)
single = [np.nan if m.max() > 99 else sn.r0(model, None, sn.Climate.monthly(m)) for m in months]
np.testing.assert_allclose(values, single, rtol=1e-10)
assert statuses.ok.tolist() == [k != 4 for k in range(9)]
assert "callback" not in str(seen[0])
print("'members': 4" in str(seen[0]))
"""


def test_a_large_batch_is_spread_over_all_devices():
    flags = f"{os.environ.get('XLA_FLAGS', '')} --xla_force_host_platform_device_count=4"
    env = {**os.environ, "XLA_FLAGS": flags, "JAX_DISABLE_MOST_OPTIMIZATIONS": "1"}
    assert (
        subprocess.check_output([sys.executable, "-c", SHARDED], env=env, text=True).strip()
        == "True"
    )
