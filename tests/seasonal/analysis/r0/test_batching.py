"""Under `jit` and `vmap`, the slower methods are compiled only for a member that needs them."""

from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
from support import SEIS, approx, central, scipy_r0, seis_matrices

import seasonal as sn
from seasonal.analysis.r0 import reproduction

SIGMAS = np.array([0.1, 8.0, 0.2, 6.0])  # two are too fast for the table's steps


def reference(sigma, near):
    return scipy_r0(seis_matrices(sigma=sigma), near)


def test_a_mixed_batch_is_right_on_several_threads_and_compiles_no_more_than_it_needs(monkeypatch):
    traced, searched = [], reproduction._searched
    monkeypatch.setattr(reproduction, "_searched", lambda *a: traced.append(a[1]) or searched(*a))
    model = SEIS.replace(flows=lambda *a: SEIS.flows(*a))
    batch = jax.jit(jax.vmap(jax.value_and_grad(lambda sigma: sn.r0(model, {"sigma": sigma}))))
    jax.block_until_ready(batch(np.full(4, 0.1)))
    assert not traced
    with ThreadPoolExecutor(4) as pool:
        (values, slopes), *others = pool.map(lambda x: jax.device_get(batch(x)), [SIGMAS] * 8)
    assert traced and not any(method.thorough for method in traced)
    assert all((again == values).all() for again, _ in others)
    assert values == approx([reference(*pair) for pair in zip(SIGMAS, values, strict=True)])
    assert slopes[1] == approx(central(lambda s: reference(s, values[1]), 8.0, 0.2), rel=5e-3)


def test_a_model_that_closes_over_a_traced_value_can_still_fall_back():
    def r0(sigma):
        def flows(t, y, p, env):
            return SEIS.flows(t, y, p, env) | {"onset": sn.Flow("E", "I", sigma * y.E)}

        return sn.r0(SEIS.replace(flows=flows))

    value = float(jax.jit(r0)(8.0))
    assert value == approx(reference(8.0, value))
