"""Time R0 of a host–vector model with diffusion, against two SciPy scripts.

The mosquitoes' births are seasonal and crowded, so their disease-free orbit must be computed. Times
are of the processor, and ours includes building the model and compiling. Each case has its own
process, so that it shares no compiled code.
"""

import argparse
import subprocess
import sys
import time
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.sparse.linalg import LinearOperator, eigs

import seasonal as sn

BITING, RECOVERY, DEATH, ONSET_H, ONSET_V = 0.1, 0.02, 0.1, 1 / 12, 1 / 10  # a day
VECTORS = 1e-4  # their diffusion on [0, 1], a day


class Case(NamedTuple):
    exposed: bool  # whether hosts and vectors have exposed classes
    diffusion: float  # of the hosts
    cells: int = 50


CASES = {"plain": Case(False, 1e-3), "exposed": Case(True, 1e-3), "stiff": Case(True, 2e-2)}


def centres(cells):
    return (np.arange(cells) + 0.5) / cells


def laplacian(cells):
    """With closed boundaries."""
    neighbours = np.eye(cells, k=1) + np.eye(cells, k=-1)
    return cells**2 * (neighbours - np.diag(neighbours.sum(0)))


def births(t, mosquitoes, xp):
    x = centres(len(mosquitoes))
    season = 1 + 0.6 * xp.cos(2 * np.pi * (t / 365 - x / 4))
    return 0.3 * season * mosquitoes / (1 + mosquitoes / (1 + 0.8 * np.cos(np.pi * x)))


def model_of(case):
    exposed, diffusion, cells = case
    hosts = ["S", "E", "I"] if exposed else ["S", "I"]
    vectors = ["U", "L", "Z"] if exposed else ["U", "Z"]
    spread = laplacian(cells)

    def flows(t, y, p, env):
        onsets = {}
        if exposed:
            onsets["onset_h"] = sn.Flow("E", "I", ONSET_H * y.E)
            onsets["onset_v"] = sn.Flow("L", "Z", ONSET_V * y.L)
        return {
            "infection": sn.Infection("S", hosts[1], BITING * y.Z * y.S),
            "recovery": sn.Flow("I", "S", RECOVERY * y.I),
            "birth": sn.Flow(None, "U", births(t, sum(y[X] for X in vectors), jnp)),
            "bite": sn.Infection("U", vectors[1], BITING * y.I * y.U),
            **onsets,
            **{f"death_{X}": sn.Flow(X, None, DEATH * y[X]) for X in vectors},
            **{f"travel_{X}": sn.Movement(X, diffusion * spread) for X in hosts},
            **{f"flight_{X}": sn.Movement(X, VECTORS * spread) for X in vectors},
        }

    initial = {X: np.full(cells, float(X in "SU")) for X in hosts + vectors}
    return sn.Model(flows, initial, hosts[1:] + vectors[1:])


def scipy_orbit(cells):
    """The mosquitoes through the year, after as many years as they take to settle."""
    linear = VECTORS * laplacian(cells) - DEATH * np.eye(cells)

    def field(t, u):
        return births(t, u, np) + linear @ u

    start = np.ones(cells)
    while True:
        year = solve_ivp(field, (0, 365), start, rtol=1e-8, atol=1e-12, dense_output=True)
        if np.allclose(year.y[:, -1], start, rtol=1e-8, atol=0):
            return year.sol
        start = year.y[:, -1]


def scipy_r0(case, log_radius):
    """The λ at which `log_radius(A, size)` is 0, where A(t) = F(t)/λ − V."""
    exposed, diffusion, cells = case
    orbit, one, spread = scipy_orbit(cells), np.eye(cells), laplacian(cells)
    host, vector, zero = diffusion * spread, VECTORS * spread - DEATH * one, 0 * one
    if exposed:  # E, I, L, Z
        transitions = np.block(
            [
                [host - ONSET_H * one, zero, zero, zero],
                [ONSET_H * one, host - RECOVERY * one, zero, zero],
                [zero, zero, vector - ONSET_V * one, zero],
                [zero, zero, ONSET_V * one, vector],
            ]
        )
    else:  # I, Z
        transitions = np.block([[host - RECOVERY * one, zero], [zero, vector]])
    size, cell = len(transitions), np.arange(cells)

    def growth(r0):
        def matrix(t, _=None):
            a = transitions.copy()
            a[cell, size - cells + cell] += BITING / r0
            a[size // 2 + cell, size // 2 - cells + cell] += BITING * orbit(t) / r0
            return a

        return log_radius(matrix, size)

    return brentq(growth, 1.0, 5.0, xtol=1e-6)


def by_monodromy(matrix, size):
    def field(t, w):
        return (matrix(t) @ w.reshape(size, size)).ravel()

    year = solve_ivp(field, (0, 365), np.eye(size).ravel(), t_eval=[365], rtol=1e-7, atol=1e-12)
    return np.log(abs(np.linalg.eigvals(year.y.reshape(size, size))).max())


def by_arnoldi(matrix, size):
    def after_a_year(z):
        options = {"jac": matrix, "rtol": 1e-8, "atol": 1e-14}
        return solve_ivp(lambda t, z: matrix(t) @ z, (0, 365), z, "LSODA", **options).y[:, -1]

    monodromy = LinearOperator((size, size), after_a_year, dtype=float)
    return np.log(abs(eigs(monodromy, 1, v0=np.ones(size), ncv=4, tol=1e-8)[0][0]))


def timed(function, *arguments):
    began = time.process_time()
    return float(function(*arguments)), time.process_time() - began


def compare(name):
    case = CASES[name]
    print(f"{name}: {case.cells * (4 if case.exposed else 2)} infected states")
    r0, ours = timed(lambda: sn.r0(model_of(case)))
    _, again = timed(lambda: sn.r0(model_of(case)))
    print(f"  {'seasonal':18} R0 = {r0:.7f} {ours:6.1f} s, and {again:.1f} s once compiled")
    rivals = {"SciPy, Arnoldi": by_arnoldi}
    if name != "stiff":  # there the whole matrix takes some twenty times as many explicit steps
        rivals["SciPy, monodromy"] = by_monodromy
    for label, method in rivals.items():
        value, theirs = timed(scipy_r0, case, method)
        print(f"  {label:18} R0 = {value:.7f} {theirs:6.1f} s: {theirs / ours:.2f} times ours")
        assert abs(value / r0 - 1) < 2e-6


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=CASES)
    if only := parser.parse_args().only:
        compare(only)
        return
    for name in CASES:
        subprocess.run([sys.executable, __file__, "--only", name], check=True)


if __name__ == "__main__":
    main()
