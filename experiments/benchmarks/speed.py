"""Time seasonal and its rivals in one run, at matched and verified accuracy.

Each side gets the cheapest of its settings that meets the stated error against a tight reference.
"First" is the first call, compilation included; "warm" is the median of later calls.
"""

import argparse
import itertools
import os
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import rivals

import fitting
import seasonal as sn

DAYS = np.arange(8 * 365 + 1)
DATES = np.datetime64("2001-01-01") + DAYS
DAILY = 23 + 4 * np.cos(2 * np.pi * DAYS / 365) + np.random.default_rng(0).normal(size=len(DAYS))
NAMES, TRUTH = ("alpha", "Lambda", "gamma_h"), np.array([0.15, 0.595, 0.02])
TOLERANCES = 10.0 ** -np.arange(2, 12.5, 0.5)


def error(value, reference):
    return float(np.max(np.abs(np.asarray(value) / reference - 1)))


def timed(label, function, reference=None, seconds=1.5):
    """Print and return the warm time."""
    times = []
    while len(times) < 4 or sum(times[1:]) < seconds:
        began = time.perf_counter()
        value = jax.block_until_ready(function())
        times.append(time.perf_counter() - began)
    warm = float(np.median(times[1:]))
    accuracy = "" if reference is None else f"  error {error(value, reference):.0e}"
    print(f"  {label:44} first {times[0]:6.2f} s  warm {1e3 * warm:9.3f} ms{accuracy}", flush=True)
    return warm


def matched(label, build, settings, reference, allowed):
    """Time `build(setting)` at the first setting that is accurate enough."""
    began = time.perf_counter()
    for k, setting in enumerate(settings):
        function = build(setting)
        found = error(function(), reference)
        if not k:
            print(f"  {label:44} build and first call {time.perf_counter() - began:.2f} s")
        if found <= allowed:
            return timed(f"{label} at {setting:.2g}", function, reference)
    raise RuntimeError(f"{label} never reaches an error of {allowed}.")


def report(what, ratio):
    print(f"  => {what}: {ratio:.3g}", flush=True)


def scipy_r0_time(reference):
    return matched(
        "SciPy",
        lambda tol: lambda: rivals.scipy_r0(21.8, 4.6, tol),
        TOLERANCES[6:],
        reference,
        1e-8,
    )


def one_r0():
    model, climate = sn.models.thermal(), sn.Climate.sinusoid(temperature=(21.8, 4.6, 0))
    reference = rivals.scipy_r0(21.8, 4.6, 1e-12)
    ours = timed("seasonal", lambda: sn.r0(model, climate=climate), reference)
    report("times faster than SciPy", scipy_r0_time(reference) / ours)
    steps = (240, 365, 730, 1460)
    theirs = matched(
        "Numba", lambda n: lambda: rivals.numba_r0(21.8, 4.6, n), steps, reference, 1e-8
    )
    report("times Numba's time", ours / theirs)


def many_r0():
    model, rng = sn.models.thermal(), np.random.default_rng(0)
    means = rng.uniform(21, 22, 1000)
    swings = means - rng.uniform(16.2, 17.2, 1000)  # every R0 lies in the rival's bracket
    sample = np.array(
        [rivals.scipy_r0(a, b, 1e-11) for a, b in zip(means[:5], swings[:5], strict=True)]
    )
    theirs = 1000 * scipy_r0_time(rivals.scipy_r0(21.8, 4.6, 1e-12))

    def r0(mean, swing):
        return sn.r0(model, climate=sn.Climate.sinusoid(temperature=(mean, swing, 0)), throw=False)

    batch, cores = jax.jit(jax.vmap(r0)), os.cpu_count()

    def threaded():
        with ThreadPoolExecutor(cores) as pool:
            parts = (np.split(x[: len(x) // cores * cores], cores) for x in (means, swings))
            return np.concatenate(list(pool.map(lambda *a: np.asarray(batch(*a)), *parts)))[:5]

    timed("seasonal, jit(vmap)", lambda: batch(means, swings)[:5], sample)
    ours = timed(f"seasonal, jit(vmap) on {cores} threads", threaded, sample)
    report("times faster than SciPy", theirs / ours)
    report("peak memory in GB", resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20)


def r0_gradient():
    model, climate = sn.models.thermal(), sn.Climate.sinusoid(temperature=(21.8, 4.6, 0))
    values = jnp.array([*model.params.values()])

    def r0(values):
        return sn.r0(model, dict(zip(model.params, values, strict=True)), climate, throw=False)

    alone, both = jax.jit(r0), jax.jit(jax.value_and_grad(r0))
    base = timed("R0", lambda: alone(values))
    report("times R0 alone", timed("R0 and gradient", lambda: both(values)) / base)


def infectious(values, substeps=256):
    return rivals.numba_simulate(rivals.node_temperatures(DAILY, substeps), substeps, values)[:, 2]


def simulation():
    model, climate, reference = (
        sn.models.thermal(),
        sn.Climate.series(DATES, DAILY),
        infectious(rivals.DEFAULTS),
    )

    def numba(substeps):
        nodes = rivals.node_temperatures(DAILY, substeps)
        return lambda: rivals.numba_simulate(nodes, substeps, rivals.DEFAULTS)[:, 2]

    def ours(rtol):
        return lambda: sn.simulate(model, DAYS, climate=climate, rtol=rtol)["I_h"]

    theirs = matched("Numba RK4", numba, (1, 2, 4, 6, 8, 12, 16), reference, 1e-6)
    report("times Numba's time", matched("seasonal", ours, TOLERANCES, reference, 1e-6) / theirs)
    timed("seasonal at its default", ours(1e-9), reference)


def objective_gradient():
    from fitting.problem.request import Request
    from fitting.problem.settings import Settings

    observed, model = infectious(TRUTH), sn.models.thermal()
    reference = rivals.casadi_gradient(DAILY, observed, 32)(rivals.DEFAULTS)
    options = {"free": NAMES, "observe": "prevalence", "likelihood": "squares", "start": "initial"}
    cases, climate = sn.Cases(DATES, DATES + 1, observed), sn.Climate.series(DATES, DAILY)
    problem, _ = Request.of(model, cases, climate, Settings.of(options)).problem()
    objective = problem.objective
    x, variance = problem.space.start, 1 + (1e-5 * observed.mean()) ** 2

    def ours(rtol):  # from the log-likelihood in logarithms to the sum of squares in values
        points = (x + 1e-14 * k for k in itertools.count())  # a point seen before would be cheaper
        scale = 2 * variance / rivals.DEFAULTS
        return lambda: objective.differentiate(next(points), rtol).gradient[:3] * scale

    def casadi(substeps):
        gradient = rivals.casadi_gradient(DAILY, observed, substeps)
        return lambda: gradient(rivals.DEFAULTS)

    def plain(tolerance):
        gradient = jax.jit(jax.grad(rivals.diffrax_loss(DAILY, observed, tolerance)))
        return lambda: gradient(rivals.DEFAULTS)

    own = matched("seasonal", ours, TOLERANCES, reference, 1e-5)
    report(
        "times faster than CasADi", matched("CasADi", casadi, (1, 2, 4, 8), reference, 1e-5) / own
    )
    report(
        "times faster than diffeqsolve",
        matched("diffeqsolve", plain, TOLERANCES[::2], reference, 1e-5) / own,
    )


def stiff():
    model = sn.models.migration()
    reference = rivals.scipy_migration(model, 1e-12)()

    def ours(rtol):
        return lambda: [
            np.asarray(v)[-1]
            for v in map(sn.simulate(model, [0, 500], rtol=rtol).states.get, model.states)
        ]

    theirs = matched(
        "SciPy LSODA", lambda tol: rivals.scipy_migration(model, tol), TOLERANCES, reference, 1e-6
    )
    report(
        "times faster than LSODA", theirs / matched("seasonal", ours, TOLERANCES, reference, 1e-6)
    )
    timed("seasonal at its default", ours(1e-9), reference)


def whole_fit():
    observed = infectious(TRUTH)
    cases, climate = sn.Cases(DATES, DATES + 1, observed), sn.Climate.series(DATES, DAILY)
    options = {"free": NAMES, "observe": "prevalence", "likelihood": "squares", "start": "initial"}
    runs = {
        "seasonal, cold": lambda: [
            *fitting.fit(sn.models.thermal(), cases, climate, **options).estimates.values()
        ][:3],
        "SciPy": lambda: rivals.scipy_fit(DAILY, observed, starts=8),
    }
    times = []
    for label, run in runs.items():
        began = time.perf_counter()
        found = error(run(), TRUTH)
        times.append(time.perf_counter() - began)
        print(f"  {label:44} {times[-1]:.1f} s  error {found:.0e}", flush=True)
    report("times faster than SciPy", times[1] / times[0])


def patches():
    counts, times = (5, 10, 25, 50, 100, 200), []
    for count in counts:
        rng = np.random.default_rng(0)
        mixing = 0.9 * np.eye(count) + 0.1 * rng.dirichlet(np.ones(count), count)

        def flows(t, y, p, env, mixing=mixing):
            beta = p.beta * (1 + 0.8 * jnp.cos(2 * jnp.pi * (t - p.peak) / 365))
            return {
                "infection": sn.Infection("S", "E", beta * y.S * (mixing @ y.I)),
                "onset": sn.Flow("E", "I", 0.1 * y.E),
                "recovery": sn.Flow("I", "S", 0.2 * y.I),
            }

        params = {"beta": rng.uniform(0.1, 0.5, count), "peak": rng.uniform(0, 365, count)}
        model = sn.Model(
            flows, dict.fromkeys("SEI", np.ones(count)), ("E", "I"), params, disease_free={"S": 1}
        )
        times.append(timed(f"{count} patches", lambda model=model: sn.r0(model)))
    exponents = np.diff(np.log(times)) / np.diff(np.log(counts))
    print(f"  exponents from each size to the next: {exponents.round(1)}")
    report("exponent from 5 to 200", np.log(times[-1] / times[0]) / np.log(40))


def command_line():
    with tempfile.TemporaryDirectory() as cache:
        env = {k: v for k, v in os.environ.items() if not k.startswith("JAX_COMP")} | {
            "XDG_CACHE_HOME": cache
        }
        for arguments in ("--help", "r0", "r0 --model thermal"):
            command = [sys.executable, "-m", "fitting.cli", *arguments.split()]
            warm = timed(
                arguments,
                lambda c=command: subprocess.run(c, env=env, check=True, capture_output=True),
            )
            report("seconds", warm)


BENCHMARKS = {
    f.__name__: f
    for f in (
        one_r0,
        many_r0,
        r0_gradient,
        simulation,
        objective_gradient,
        stiff,
        patches,
        command_line,
        whole_fit,
    )
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(BENCHMARKS)}")
    parser.add_argument("--device", choices=("cpu", "gpu"), default="cpu")
    args = parser.parse_args()
    if unknown := set(args.names) - set(BENCHMARKS):
        parser.error(f"unknown benchmark {', '.join(unknown)}")
    jax.config.update("jax_platforms", {"cpu": "cpu", "gpu": "cuda"}[args.device])
    sn.enable_cache()  # for its XLA option alone
    jax.config.update("jax_enable_compilation_cache", False)
    try:
        print(f"jax {jax.__version__} on {jax.devices()[0].device_kind}, {os.cpu_count()} cores")
    except (RuntimeError, AssertionError):
        parser.error("JAX finds no GPU. Install the cuda extra, or use --device cpu.")
    for name in args.names or BENCHMARKS:
        print(name)
        jax.clear_caches()
        BENCHMARKS[name]()


if __name__ == "__main__":
    main()
