"""Time the first answer, compilation included, beside an older commit of this repository.

Each measurement is a new process with an empty cache, and counts processor time on all cores. The
older commit is unpacked into a temporary folder, and uses the same libraries.
"""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
FIT = "-m fitting.cli fit --example malawi --location Phalombe --model {model} --out fit"
PRELUDE = """
import json, time, warnings
import jax, jax.numpy as jnp, numpy as np
import seasonal as sn
warnings.simplefilter("ignore")

def flows(t, y, p, env):
    beta = p.beta * (1 + 0.9 * jnp.cos(2 * jnp.pi * t / 365))
    return {"infection": sn.Infection("S", "E", beta * y.S * y.I),
            "onset": sn.Flow("E", "I", y.E / 10), "recovery": sn.Flow("I", "S", y.I / 5)}

small = sn.Model(flows, {"S": 0.99, "E": 0, "I": 0.01}, infected=["E", "I"], params={"beta": 0.3})
sn.r0, sn.simulate, sn.periodic_orbit, sn.sweep  # importing is not timed

def seconds(function):
    began = time.process_time()
    jax.block_until_ready(function())
    return time.process_time() - began

def warm(function, repeats):
    function()
    return np.median([seconds(function) for _ in range(repeats)])

def report(label, value):
    print(json.dumps([label, value]))
"""
CALLS = """
calls = [
    lambda: sn.r0(small),
    lambda: jax.grad(lambda beta: sn.r0(small, {"beta": beta}))(0.3),
    lambda: sn.simulate(small, np.arange(366.0))["I"],
    lambda: sn.periodic_orbit(small).state,
    lambda: sn.monodromy(small).matrix,
    lambda: sn.sensitivity(small)["beta"],
    lambda: sn.threshold(small, "beta"),
    lambda: sn.sweep(small, {"beta": np.linspace(0.1, 0.5, 20)}).r0,
]
times = [seconds(call) for call in calls]
report("the first R0", times[0])
report("eight first calls", sum(times))
"""
LOOP = """
values = np.linspace(0.1, 0.5, 1000).tolist()
report("a loop of 1,000 R0s", seconds(lambda: [sn.r0(small, {"beta": b}) for b in values]))
"""
GRADIENT = """
model, climate = {model}, sn.Climate.sinusoid(temperature=(25, 3, 0), rainfall=(10, 3, 0))
slope = jax.jit(jax.grad(lambda value: sn.r0(model, {{"{name}": value}}, climate)))
report("the first jitted gradient of {label}", seconds(lambda: slope(model.params["{name}"])))
"""
DIFFUSION = """
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.sparse.linalg import LinearOperator, eigs

x = (np.arange({cells}) + 0.5) / {cells}
moves = 0.1 * {cells} ** 2 * (np.eye({cells}, k=1) + np.eye({cells}, k=-1))

def coefficients(t, xp):
    beta = 3 * (1 + 0.6 * np.cos(np.pi * x)) * (1 + 0.5 * xp.cos(2 * np.pi * (t / 12 - x / 2)))
    return beta, 3 + 0.5 * x * xp.sin(2 * np.pi * t / 12)

def diffusing(t, y, p, env):
    beta, gamma = coefficients(t, jnp)
    return {{"infection": sn.Infection("S", "I", beta * y.S * y.I),
            "recovery": sn.Flow("I", "S", gamma * y.I), "moves": sn.Movement("I", moves)}}

def scipy_r0():
    laplacian = moves - np.diag(moves.sum(0))

    def log_radius(r0):
        def matrix(t, _):
            beta, gamma = coefficients(t, np)
            return laplacian + np.diag(beta / r0 - gamma)

        def lap(z):
            field, options = lambda t, z: matrix(t, z) @ z, dict(jac=matrix, rtol=1e-8, atol=1e-14)
            return solve_ivp(field, (0, 12), z, "LSODA", **options).y[:, -1]

        monodromy = LinearOperator(laplacian.shape, lap)
        return np.log(abs(eigs(monodromy, 1, v0=np.ones(len(x)), ncv=4, tol=1e-8)[0][0]))

    return brentq(log_radius, 1.0, 2.0, xtol=1e-7)

ones = np.ones({cells})
model = sn.Model(diffusing, {{"S": ones, "I": 0 * ones}}, ["I"], disease_free={{"S": ones}},
                 time_unit="month")
found = []
report("R0 with {cells} cells of diffusion", seconds(lambda: found.append(sn.r0(model))))
report("  SciPy for the same", seconds(lambda: found.append(scipy_r0())))
assert abs(found[0] / found[1] - 1) < 1e-6, found
"""
WARM = """
model = sn.models.thermal()

def r0(mean):
    return sn.r0(model, climate=sn.Climate.sinusoid(temperature=(mean, 4.6, 0)), throw=False)

one, batch, means = jax.jit(r0), jax.jit(jax.vmap(r0)), np.linspace(21.5, 22, 1000)
report("a warm R0", warm(lambda: r0(21.8), 50))
report("a warm jitted R0", warm(lambda: one(21.8), 50))
report("a warm batch of 1,000", warm(lambda: batch(means), 3))
"""


class Version:
    def __init__(self, source):
        self.source = source

    def _run(self, arguments):
        """Processor seconds, peak GB, and what was printed."""
        env = {k: v for k, v in os.environ.items() if not k.startswith("JAX_")}
        with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as log:
            env |= {"PYTHONPATH": str(self.source), "XDG_CACHE_HOME": folder}
            process = subprocess.Popen(
                [sys.executable, *arguments], cwd=folder, env=env, stdout=log, stderr=log
            )
            _, status, usage = os.wait4(process.pid, 0)
            log.seek(0)
            if status:
                raise RuntimeError(log.read())
            return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 2**20, log.read()

    def command(self, label, text):
        return [(label, *self._run(text.split())[:2])]

    def script(self, code):
        _, memory, printed = self._run(["-c", PRELUDE + code])
        return [(*json.loads(line), memory) for line in printed.splitlines() if line[:2] == '["']


def calls(version):
    return version.script(CALLS)


def loop(version):
    return version.script(LOOP)


def migration(version):
    season = "lambda t, p: 1 + jnp.cos(2 * jnp.pi * t / 365) / 2"
    model = f'sn.models.migration().scaled({season}, flows="infection")'
    return version.script(GRADIENT.format(model=model, name="beta_H", label="migration"))


def lifecycle(version):
    model = 'sn.models.lifecycle(rates="climate")'
    return version.script(GRADIENT.format(model=model, name="C_vh", label="lifecycle"))


def diffusion(version):
    return [row for cells in (50, 100) for row in version.script(DIFFUSION.format(cells=cells))]


def warm(version):
    return version.script(WARM)


def demo(version):
    return version.command("the demo", FIT.format(model="endemic"))


def field(version):
    return version.command("seasonal fit with field", FIT.format(model="field"))


def main():
    work = (calls, loop, migration, lifecycle, diffusion, warm, demo, field)
    groups = {function.__name__: function for function in work}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", default="7b233c9", help="the older commit")
    parser.add_argument("--only", nargs="+", choices=groups, default=list(groups))
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", args.against], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
            tar.extractall(folder, filter="data")
        for name in args.only:
            old, new = (groups[name](Version(source)) for source in (folder, ROOT))
            for (label, before, _), (_, now, memory) in zip(old, new, strict=True):
                times = f"{before:8.3g} s → {now:8.3g} s"
                print(f"{label:42} {times}  {before / now:5.2f} times  {memory:.2f} GB", flush=True)


if __name__ == "__main__":
    main()
