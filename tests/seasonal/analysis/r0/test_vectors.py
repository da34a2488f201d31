import numpy as np
import pytest
from support import approx

import seasonal as sn

MIXING = np.array([[0.0, 1.0], [1.0, 0.0]])


def net(y, p):
    return {"movement": sn.Flow(None, "U", p.rate * (p.mixing @ y.U - y.U))}


def out_and_in(y, p):
    return {
        "out": sn.Flow("U", None, p.rate * y.U),
        "in": sn.Flow(None, "U", p.rate * p.mixing @ y.U),
    }


@pytest.mark.parametrize("movement", [net, out_and_in])
def test_movement_between_patches_is_no_birth(movement):
    def flows(t, y, p, env):
        return {
            "birth": sn.Flow(None, "U", np.array([0.3, 0.05]) * y.U / (1 + y.U)),
            "death": sn.Flow("U", None, 0.1 * y.U),
            "infection": sn.Infection(None, "I", 0.1 * y.U * y.I),
            "recovery": sn.Flow("I", None, 0.2 * y.I),
            **movement(y, p),
        }

    model = sn.Model(
        flows,
        {"U": np.ones(2), "I": np.zeros(2)},
        "I",
        {"rate": 0.0, "mixing": MIXING},
        vectors="U",
    )
    exits = 0.14 * np.eye(2) - 0.04 * MIXING
    expected = np.linalg.eigvals(np.diag([0.3, 0.05]) @ np.linalg.inv(exits)).max()
    assert sn.vector_r0(model, {"rate": 0.04}) == approx(expected)
