"""Small models, and references computed with SciPy apart from the library."""

import contextlib
import functools
import io
import math
import re
import runpy
import shlex
import shutil
import tempfile
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import seasonal as sn
from fitting.cli import main

ROOT = Path(__file__).parents[1]
W = 2 * math.pi / 365


def seis_flows(t, y, p, env):
    beta = p.beta * jnp.maximum(1 + p.eps * jnp.cos(W * t), 0.0)
    return {
        "infection": sn.Infection("S", "E", beta * y.S * y.I),
        "onset": sn.Flow("E", "I", p.sigma * y.E),
        "recovery": sn.Flow("I", "S", p.gamma * y.I),
    }


SEIS = sn.Model(
    seis_flows,
    initial={"S": 0.99, "E": 0.0, "I": 0.01},
    infected=("E", "I"),
    params={"beta": 0.3, "eps": 0.9, "sigma": 0.1, "gamma": 0.2},
    disease_free={"S": 1.0},
)


def pulse_flows(t, y, p, env):
    beta = jnp.where((t - p.start) % 365 < p.length, p.high, p.low)
    return {
        "infection": sn.Infection("S", "E", beta * y.S * y.I),
        "onset": sn.Flow("E", "I", y.E / 20),
        "recovery": sn.Flow("I", "S", 0.1 * (1 + p.eps * jnp.sin(W * t)) * y.I),
    }


PULSE = SEIS.replace(
    flows=pulse_flows,
    params={
        name: sn.Parameter(value)
        for name, value in {"start": 0, "length": 90, "high": 0.6, "low": 0.02, "eps": 0}.items()
    },
    breaks=lambda p: (p.start, p.start + p.length),
)


def sirs_flows(t, y, p, env):
    beta = p.beta * p.contacts * (1 + p.eps * jnp.cos(W * t))
    return {
        "infection": sn.Infection("S", "I", beta * y.S * y.I / 1e5),
        "recovery": sn.Flow("I", "R", p.gamma * y.I),
        "waning": sn.Flow("R", "S", p.waning * y.R),
    }


SIRS = sn.Model(
    sirs_flows,
    initial={"S": 60_000, "I": 1_000, "R": 39_000},
    infected="I",
    params={"beta": 0.2, "contacts": 1.0, "eps": 0.25, "gamma": 0.1, "waning": 0.005},
    disease_free={"S": 1e5},
    people=("S", "I", "R"),
    prevalence="I",
)


def sirs_cases(edges, beta=0.2, eps=0.25, gamma=0.1, waning=0.005):
    """New infections between the days `edges`, from the initial state at the first."""

    def rhs(t, y):
        new = beta * (1 + eps * math.cos(W * t)) * y[0] * y[1] / 1e5
        return [waning * y[2] - new, new - gamma * y[1], gamma * y[1] - waning * y[2], new]

    span = (edges[0], edges[-1])
    run = solve_ivp(rhs, span, [6e4, 1e3, 3.9e4, 0], "DOP853", edges, rtol=1e-11, atol=1e-9)
    return np.diff(run.y[3])


def thermal_rhs(temperature, alpha=0.2, Lambda=0.046, gamma_h=0.01):
    def rhs(t, y):
        T = temperature(t)
        theta = 0.000203 * T * max(T - 11.7, 0) * math.sqrt(max(42.3 - T, 0))
        beta_2 = 2 * max(-0.54 * T * T + 25.2 * T - 206, 0)
        b = max(-0.153 * T * T + 8.61 * T - 97.7, 0) * max(-0.00924 * T * T + 0.453 * T - 4.77, 0)
        b *= 0.000111 * T * max(T - 14.7, 0) * math.sqrt(max(34 - T, 0))
        b *= -0.000828 * T * T + 0.0367 * T + 0.522
        S, E, sick, R, s, e, i = y
        mu, to_people = 1 / 21900, alpha * theta * 0.5 * i * S
        to_vectors = alpha * theta * beta_2 * sick / (S + E + sick + R) * s
        return [
            Lambda - to_people + R / 730 + 0.1 * gamma_h * sick - mu * S,
            to_people - (1 / 17 + mu) * E,
            E / 17 - (gamma_h + 0.01 + mu) * sick,
            0.9 * gamma_h * sick - (1 / 730 + mu) * R,
            b - to_vectors - b * s,
            to_vectors - (1 / 18 + b) * e,
            e / 18 - b * i,
        ]

    return rhs


THERMAL_START = [400, 300, 200, 100, 0.5, 0.3, 0.2]


def scipy_r0(matrices, near, pieces=73):
    """The root of log ρ within 2% of `near`, rescaling the monodromy matrix after each piece."""

    def log_radius(value):
        n = len(matrices(0.0)[0])
        product, logs = np.eye(n), 0.0

        def rhs(t, z):
            f, v = matrices(t)
            return ((f / value - v) @ z.reshape(n, n)).ravel()

        for a in np.arange(pieces) * 365 / pieces:
            span = (a + 1e-12, a + 365 / pieces - 1e-12)
            run = solve_ivp(rhs, span, product.ravel(), "DOP853", rtol=1e-11, atol=1e-16)
            assert run.success
            z = run.y[:, -1]
            product, logs = z.reshape(n, n) / z.max(), logs + math.log(z.max())
        return logs + math.log(np.abs(np.linalg.eigvals(product)).max())

    return brentq(log_radius, near / 1.02, near * 1.02, rtol=1e-9)


def seis_matrices(beta=0.3, eps=0.9, sigma=0.1, gamma=0.2):
    def at(t):
        f = np.array([[0, beta * max(1 + eps * math.cos(W * t), 0)], [0, 0]])
        return f, np.array([[sigma, 0], [-sigma, gamma]])

    return at


def central(function, x, step):
    return (function(x + step) - function(x - step)) / (2 * step)


def approx(expected, **tolerances):
    """pytest.approx for JAX arrays too, and with no absolute slack unless it is asked for."""
    if not isinstance(expected, dict):
        expected = np.asarray(expected)[()]
    return pytest.approx(
        expected, **{"rel": None if "abs" in tolerances else 1e-6, "abs": 0, **tolerances}
    )


EDGES = np.arange("2001-01", "2007-02", dtype="datetime64[M]").astype("datetime64[D]")
DAYS = (EDGES - EDGES[0]).astype(float)


def monthly_cases(rng, beta=0.23, **columns):
    """Six years of negative binomial counts from SIRS, a tenth of them reported."""
    mean = 0.1 * sirs_cases(DAYS, beta=beta, eps=0.3)
    return sn.Cases(EDGES[:-1], EDGES[1:], rng.negative_binomial(50, 50 / (50 + mean)), **columns)


FREE = ["beta", "eps", "reporting"]
QUICK = {"free": FREE, "start": "initial", "starts": 3}


def country(betas, rng, rows=72):
    """Places that differ only in `beta`, by name. They have the model's own population."""
    parts = [monthly_cases(rng, beta).before(EDGES[rows]) for beta in betas.values()]
    start, end, values = (
        np.concatenate([getattr(part, column) for part in parts])
        for column in ("start", "end", "values")
    )
    return sn.Cases(start, end, values, np.full(len(start), 1e5), np.repeat([*betas], rows))


@functools.cache
def gallery(name):
    """What a script of the gallery computes. Its picture is drawn in a folder that is dropped."""
    script = Path(__file__).parents[1] / "docs" / "gallery" / f"{name}.py"
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        found = runpy.run_path(str(script))
        assert Path(f"{name}.png").stat().st_size > 5000
    return found


def run_examples(page, folder):
    """Run a page's code and commands in a folder. Numbers that it says are printed must be."""
    shutil.copytree(ROOT / "data", folder / "data")
    scope = {}
    with contextlib.chdir(folder):
        for language, code in re.findall(
            r"```(python|console|sh)\n(.*?)```", page.read_text(), re.S
        ):
            if language == "python":
                with contextlib.redirect_stdout(io.StringIO()) as out:
                    exec(code, scope)
                printed = [round(float(x), 4) for x in re.findall(r"\d+\.\d+", out.getvalue())]
                for promised in re.findall(r"^print.*# ([\d. ]+)$", code, re.M):
                    assert set(map(float, promised.split())) <= set(printed)
            for line in re.findall(r"^(?:\$ )?seasonal (.*)", code.replace("\\\n", ""), re.M):
                # Long-running commands are shown as `sh`, and only their flags are checked.
                with pytest.raises(SystemExit) as stop:
                    main(shlex.split(line, comments=True) + ["--help"] * (language == "sh"))
                assert stop.value.code == 0, line
