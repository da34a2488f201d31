"""Figures 1–5 of Djidjou-Demasse, Abiodun, Adeola and Botai (the `thermal` model).

python experiments/thermal.py [--out DIR]
"""

import numpy as np
from _paper import Paper, beside, say, table

import fitting
import seasonal as sn
from seasonal.tables import example_path

MODEL = sn.models.thermal()
AVERAGED = MODEL.averaged()
STARTS = {"set 1": MODEL.initial, "set 2": sn.models.thermal("set2").initial}
STAND_IN = "monthly normals for Skukuza stand in for the daily Nkomazi temperatures."
NKOMAZI = sn.models.thermal("nkomazi").params
FREE = ("alpha", "Lambda", "gamma_h", "rho_h", "r")
POINTS = 2001

PUBLISHED = {  # parameters, R0 and averaged R0
    "figure 2": ({"alpha": 0.2, "Lambda": 0.05}, "1.4", "0.8"),
    "figure 3": ({"alpha": 0.1}, "0.7", "0.4"),
    "figure 4": ({"alpha": 0.4}, "2.8", "1.6"),
    "figure 5": ({name: NKOMAZI[name] for name in FREE}, "1.16", "0.65"),
}


def reproduction_numbers():
    rows = [
        [name, *beside(r0, sn.r0(MODEL, params)), *beside(mean, sn.r0_averaged(MODEL, params))]
        for name, (params, r0, mean) in PUBLISHED.items()
    ]
    header = ["parameters of", "R0: paper", "computed", "", "averaged: paper", "computed", ""]
    table(f"Reproduction numbers. They need not agree: {STAND_IN}", header, rows)


def figure_1(paper):
    with paper.figure("figure_1", "mosquito traits through the year", 2, 3, STAND_IN) as axes:
        sn.plots.climate(MODEL.climate, ax=axes[0])
        labels = {"theta": "theta (1/day)", "beta_2": "beta_2", "b_v": "b_v (1/day)"}
        for ax, (name, label) in zip(axes[1:], labels.items(), strict=False):
            sn.plots.rates(MODEL, names=name, ax=ax).set_ylabel(label)
        sn.plots.rates(MODEL.replace(rates=with_mortality), names="mu_v", ax=axes[4])
        axes[4].set_ylabel("mu_v (1/day)")
        sn.plots.season(MODEL, ax=axes[5]).set_title("R(t), our addition", fontsize="small")
        axes[5].set_ylim(top=400)  # room for the legend
        axes[5].legend(loc="upper left", fontsize="x-small", frameon=False)


def with_mortality(t, p, env):
    """The model's rates and μ_v, which cancels out of its equations."""
    mu_v = sn.traits.mortality(sn.traits.adult_survival(env.temperature))
    return {**MODEL.rates(t, p, env), "mu_v": mu_v}


def long_term(axes, states, params, years, starts):
    ts = np.linspace(0, 365 * years, POINTS)
    for start, colour in zip(starts, ("#0072B2", "#D55E00"), strict=False):
        for model, kind, dashes in ((MODEL, "seasonal", "-"), (AVERAGED, "averaged", ":")):
            run = sn.simulate(model, ts, params, initial=STARTS[start])
            look = {"color": colour, "linestyle": dashes, "linewidth": 1.1}
            for ax, state in zip(axes, states, strict=True):
                sn.plots.trajectory(run, state, ax=ax, label=f"{kind}, {start}", **look)
    for ax in axes[1:]:
        ax.get_legend().remove()


def figures_2_to_4(paper):
    choice = f"{STAND_IN} We run 10 years from set 1."
    with paper.figure("figure_2", "R0 and its averaged version", 1, 3, choice) as axes:
        params = PUBLISHED["figure 2"][0]
        sn.plots.sweep(sn.sweep(MODEL, {"alpha": np.linspace(0, 1, 21)}, params), ax=axes[0])
        long_term(axes[1:], ("I_h", "I_v"), params, 10, ["set 1"])
    states = ("S_h", "I_h", "S_v", "I_v")
    for number, title, years in ((3, "infection dies out", 10), (4, "infection persists", 15)):
        choice = f"{STAND_IN} We chose the four classes and the {years} years."
        with paper.figure(f"figure_{number}", title, 2, 2, choice) as axes:
            long_term(axes, states, PUBLISHED[f"figure {number}"][0], years, STARTS)


def figure_5(paper):
    cases = sn.read_cases(example_path("malawi"), location="Phalombe")
    squares = fitting.fit(
        MODEL, cases, free=FREE, observe="prevalence", likelihood="squares", start="initial"
    )
    default = fitting.fit(MODEL, cases)
    choice = (
        "the Nkomazi cases are not available, so monthly cases and temperatures of Phalombe, "
        "Malawi stand in (credits in data/SOURCES.md). The lower panel is our addition."
    )
    with paper.figure("figure_5", "calibration to reported cases", 2, 1, choice) as axes:
        squares.plot(ax=axes[0])
        axes[0].set_title("least squares on I_h", loc="right", fontsize="medium")
        default.plot(ax=axes[1])
        axes[1].set_title("the default fit", loc="right", fontsize="medium")
    fits = (squares, default)
    rows = [[name, NKOMAZI[name], *(float(f.estimates[name]) for f in fits)] for name in FREE]
    rows += [
        ["R0", PUBLISHED["figure 5"][1], *(float(f.r0) for f in fits)],
        ["averaged R0", PUBLISHED["figure 5"][2], *(float(f.r0_averaged) for f in fits)],
        ["correlation with cases", "not given", *(float(f.correlation) for f in fits)],
        ["converged", "not given", *("yes" if f.converged else "no" for f in fits)],
    ]
    header = ["", "paper (Nkomazi)", "its method (Phalombe)", "default fit (Phalombe)"]
    table("Figure 5: estimates. The places differ, so the numbers need not agree.", header, rows)
    months, values = cases.start.astype("datetime64[M]").astype(int) % 12, cases.values
    means = np.array([values[months == month].mean() for month in months])
    say(f"Plain monthly means have a correlation of {np.corrcoef(means, values)[0, 1]:.2f}.")


def main():
    paper = Paper("thermal", __doc__)
    say(MODEL.notes[1])
    reproduction_numbers()
    figure_1(paper)
    figures_2_to_4(paper)
    figure_5(paper)


if __name__ == "__main__":
    main()
