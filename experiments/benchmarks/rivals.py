"""`thermal` and `migration` as a competent user would write them with other tools."""

import math

import casadi
import diffrax
import jax.numpy as jnp
import numba
import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, least_squares

MU, WANING, SIGMA_H, SIGMA_V, RHO = 1 / 21900, 1 / 730, 1 / 17, 1 / 18, 0.01
START = np.array([400, 300, 200, 100, 0.5, 0.3, 0.2])
DEFAULTS = np.array([0.2, 0.046, 0.01])  # alpha, Lambda, gamma_h


def trait_curves(maximum, sqrt):
    def traits(T):
        theta = 0.000203 * T * maximum(T - 11.7, 0.0) * sqrt(maximum(42.3 - T, 0.0))
        beta_2 = 2 * maximum(-0.54 * T * T + 25.2 * T - 206, 0.0)
        births = maximum(-0.153 * T * T + 8.61 * T - 97.7, 0.0)
        births *= 0.000111 * T * maximum(T - 14.7, 0.0) * sqrt(maximum(34 - T, 0.0))
        births *= maximum(-0.00924 * T * T + 0.453 * T - 4.77, 0.0)
        return theta, beta_2, births * maximum(-0.000828 * T * T + 0.0367 * T + 0.522, 0.01)

    return traits


def slopes(y, rates, p):
    theta, beta_2, b = rates[0], rates[1], rates[2]
    people = p[0] * theta * 0.5 * y[6] * y[0]
    vectors = p[0] * theta * beta_2 * y[2] / (y[0] + y[1] + y[2] + y[3]) * y[4]
    return (
        p[1] - people + WANING * y[3] + 0.1 * p[2] * y[2] - MU * y[0],
        people - (SIGMA_H + MU) * y[1],
        SIGMA_H * y[1] - (p[2] + RHO + MU) * y[2],
        0.9 * p[2] * y[2] - (WANING + MU) * y[3],
        b - vectors - b * y[4],
        vectors - (SIGMA_V + b) * y[5],
        SIGMA_V * y[5] - b * y[6],
    )


plain_traits, array_traits = trait_curves(max, math.sqrt), trait_curves(np.maximum, np.sqrt)
fast_traits, fast_slopes = numba.njit(plain_traits), numba.njit(slopes, error_model="numpy")


def scipy_r0(mean, swing, tolerance):
    """LSODA on plain floats inside brentq, with a bracket of 1 to 3."""

    def rhs(t, z, gain):
        theta, beta_2, b = plain_traits(mean + swing * math.cos(2 * math.pi * t / 365))
        matrix = [
            [-SIGMA_H - MU, 0, 0, 0.1 * theta * gain],
            [SIGMA_H, -0.01 - RHO - MU, 0, 0],
            [0, 0.2 * theta * beta_2 * gain, -SIGMA_V - b, 0],
            [0, 0, SIGMA_V, -b],
        ]
        return (matrix @ z.reshape(4, 4)).ravel()

    def excess(value):
        options = {"args": (1 / value,), "rtol": tolerance, "atol": tolerance / 100}
        z = solve_ivp(rhs, (0, 365), np.eye(4).ravel(), "LSODA", **options).y[:, -1]
        return math.log(np.abs(np.linalg.eigvals(z.reshape(4, 4))).max())

    return brentq(excess, 1, 3, xtol=tolerance)


@numba.njit(fastmath=True)
def numba_r0(mean, swing, steps):
    """Tabulated rates, RK4 on one vector, and a secant search that doubles as power iteration."""
    table, h = np.empty((2 * steps + 1, 3)), 365 / steps
    for k in range(2 * steps + 1):
        theta, beta_2, b = fast_traits(mean + swing * math.cos(math.pi * k / steps))
        table[k] = 0.1 * theta, 0.2 * theta * beta_2, b

    def f(k, gain, z, d, w):
        e, i, ev, iv = z[0] + w * d[0], z[1] + w * d[1], z[2] + w * d[2], z[3] + w * d[3]
        return (
            gain * table[k, 0] * iv - (SIGMA_H + MU) * e,
            SIGMA_H * e - (0.01 + RHO + MU) * i,
            gain * table[k, 1] * i - (SIGMA_V + table[k, 2]) * ev,
            SIGMA_V * ev - table[k, 2] * iv,
        )

    z, s, slope, before, then = (0.25, 0.25, 0.25, 0.25), -0.3, 7.0, 0.0, 0.0
    for lap in range(60):
        gain = math.exp(s)
        for k in range(0, 2 * steps, 2):
            a = f(k, gain, z, z, 0.0)
            b = f(k + 1, gain, z, a, h / 2)
            c = f(k + 1, gain, z, b, h / 2)
            d = f(k + 2, gain, z, c, h)
            z = (
                z[0] + h / 6 * (a[0] + 2 * (b[0] + c[0]) + d[0]),
                z[1] + h / 6 * (a[1] + 2 * (b[1] + c[1]) + d[1]),
                z[2] + h / 6 * (a[2] + 2 * (b[2] + c[2]) + d[2]),
                z[3] + h / 6 * (a[3] + 2 * (b[3] + c[3]) + d[3]),
            )
        size = z[0] + z[1] + z[2] + z[3]
        z, growth = (z[0] / size, z[1] / size, z[2] / size, z[3] / size), math.log(size)
        if lap > 1 and abs(growth) < 1e-8:
            break
        if lap:  # the first lap only settles the vector
            slope = (growth - then) / (s - before) if 1 < lap < 4 else slope
            before, then, s = s, growth, s - growth / slope
    return math.exp(-s)


def node_temperatures(daily, substeps):
    """At the start, middle and end of each step. Daily values sit at noon."""
    times = np.arange(2 * substeps * (len(daily) - 1) + 1) / (2 * substeps)
    return np.interp(times, np.arange(len(daily)) + 0.5, daily)


@numba.njit(fastmath=True)
def numba_simulate(nodes, substeps, p):
    out, h = np.empty((len(nodes) // (2 * substeps) + 1, 7)), 1 / substeps
    out[0] = START
    y, trial, last = START.copy(), START.copy(), fast_traits(nodes[0])
    for step in range(len(nodes) // 2):
        first, middle, last = (
            last,
            fast_traits(nodes[2 * step + 1]),
            fast_traits(nodes[2 * step + 2]),
        )
        a = fast_slopes(y, first, p)
        for i in range(7):
            trial[i] = y[i] + h / 2 * a[i]
        b = fast_slopes(trial, middle, p)
        for i in range(7):
            trial[i] = y[i] + h / 2 * b[i]
        c = fast_slopes(trial, middle, p)
        for i in range(7):
            trial[i] = y[i] + h * c[i]
        d = fast_slopes(trial, last, p)
        for i in range(7):
            y[i] += h / 6 * (a[i] + 2 * (b[i] + c[i]) + d[i])
        if (step + 1) % substeps == 0:
            out[(step + 1) // substeps] = y
    return out


def casadi_gradient(daily, observed, substeps):
    """Reverse mode through RK4, as a CasADi function that is not compiled to C."""
    y0, p = casadi.SX.sym("y", 7), casadi.SX.sym("p", 3)
    rates, h, y = casadi.SX.sym("rates", 3, 2 * substeps + 1), 1 / substeps, y0
    for k in range(0, 2 * substeps, 2):
        a = casadi.vertcat(*slopes(y, rates[:, k], p))
        b = casadi.vertcat(*slopes(y + h / 2 * a, rates[:, k + 1], p))
        c = casadi.vertcat(*slopes(y + h / 2 * b, rates[:, k + 1], p))
        d = casadi.vertcat(*slopes(y + h * c, rates[:, k + 2], p))
        y = y + h / 6 * (a + 2 * (b + c) + d)
    days = len(daily) - 1
    table = np.array(array_traits(node_temperatures(daily, substeps)))
    columns = (2 * substeps * np.arange(days)[:, None] + np.arange(2 * substeps + 1)).ravel()
    free = casadi.MX.sym("p", 3)
    run = casadi.Function("day", [y0, rates, p], [y]).mapaccum(days)
    loss = casadi.sumsqr(
        run(START, table[:, columns], casadi.repmat(free, 1, days))[2, :].T - observed[1:]
    )
    gradient = casadi.Function("gradient", [free], [casadi.gradient(loss, free)])
    return lambda values: gradient(values).full().ravel()


def diffrax_loss(daily, observed, tolerance):
    """Adaptive Tsit5 under `diffeqsolve`, told where the knots and the outputs are."""
    traits, days = trait_curves(jnp.maximum, jnp.sqrt), np.arange(len(daily), dtype=float)
    term = diffrax.ODETerm(
        lambda t, y, p: jnp.stack(slopes(y, traits(jnp.interp(t, days + 0.5, daily)), p))
    )
    stops = np.arange(1, 2 * len(daily)) / 2
    controller = diffrax.PIDController(tolerance, tolerance * 1e-4, step_ts=jnp.asarray(stops))
    options = {
        "saveat": diffrax.SaveAt(ts=days),
        "stepsize_controller": controller,
        "max_steps": 2**15,
    }

    def loss(p):
        run = diffrax.diffeqsolve(
            term, diffrax.Tsit5(), 0, days[-1], 0.5, jnp.asarray(START), p, **options
        )
        return jnp.sum((run.ys[:, 2] - observed) ** 2)

    return loss


def scipy_fit(daily, observed, starts):
    """Least squares with finite differences around LSODA. It returns the best start's estimates."""
    days, padded = np.arange(len(daily)), [daily[0], *daily.tolist(), daily[-1]]

    def rhs(t, y, p):
        k = int(t + 0.5)
        return slopes(
            y.tolist(), plain_traits(padded[k] + (t + 0.5 - k) * (padded[k + 1] - padded[k])), p
        )

    def residuals(logs):
        options = {"args": (np.exp(logs).tolist(),), "rtol": 1e-6, "atol": 1e-10}
        run = solve_ivp(rhs, (0, days[-1]), START, "LSODA", days, **options)
        # SciPy shortens a step that leads to residuals which are not finite.
        return run.y[2] - observed if run.success else np.full(len(observed), np.inf)

    rng = np.random.default_rng(0)
    points = np.log(DEFAULTS) + np.vstack([np.zeros(3), rng.normal(size=(starts - 1, 3))])
    options = {"diff_step": 1e-3, "xtol": 1e-4, "ftol": 1e-6}
    return np.exp(
        min((least_squares(residuals, x, **options) for x in points), key=lambda r: r.cost).x
    )


def scipy_migration(model, tolerance):
    """The state on day 500, at 25 °C and 30 mm."""
    p, T = model.params, 25.0
    eggs, mu_v = -0.153 * T**2 + 8.61 * T - 97.7, -math.log(0.522 + 0.0367 * T - 0.000828 * T**2)
    mu_a, wet = 1.0257 - 0.094 * T + 0.0025 * T**2, 0.9 * 0.25 * 0.75 * 0.96**3
    adults = (
        eggs / mu_v * wet * math.exp(0.06737 - 0.00554 * T) * (-0.00094 * T**2 + 0.049 * T - 0.552)
    )
    names = ("Lambda_H", "A_H", "beta_H", "beta_V", "mu_H", "sigma", "rho", "nu", "delta", "K")
    births, arrivals, beta_h, beta_v, mu, sigma, rho, nu, delta, capacity = (p[n] for n in names)

    def rhs(t, y):
        s, e, i, r, aquatic, s_v, i_v = y.tolist()
        return [
            births + 0.6 * arrivals - beta_h * s * i_v - mu * s + sigma * r,
            0.2 * arrivals + beta_h * s * i_v - (rho + mu) * e,
            0.2 * arrivals + rho * e - (mu + nu + delta) * i,
            nu * i - (sigma + mu) * r,
            eggs * (1 - aquatic / capacity) * (s_v + i_v) - (adults + mu_a) * aquatic,
            adults * aquatic - beta_v * s_v * i - mu_v * s_v,
            beta_v * s_v * i - mu_v * i_v,
        ]

    start = [float(value) for value in model.initial.values()]
    return lambda: solve_ivp(rhs, (0, 500), start, "LSODA", rtol=tolerance, atol=tolerance / 1e3).y[
        :, -1
    ]
