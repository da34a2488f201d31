"""Figures 1–3 of the paper on infected immigrants (the `migration` model), and longer runs.

python experiments/migration.py [--out DIR]
"""

import numpy as np
from _paper import Paper, say, table

import seasonal as sn

MODEL = sn.models.migration()
PRESETS = ("no_imports", "baseline", "more_exposed", "more_infectious")
MOSQUITOES = ("M_A", "S_V", "I_V")
FACTORS = (0.1, 0.5, 1, 2, 4)
STARTS = "the five starts are not given, so we multiply the paper's start by 0.1, 0.5, 1, 2 and 4."
DAYS = np.linspace(0, 500, 501)
YEARS = np.append(0, np.geomspace(0.01, 1000, 500))


def runs(ts):
    return [
        sn.simulate(MODEL, ts, initial={name: k * value for name, value in MODEL.initial.items()})
        for k in FACTORS
    ]


def stability():
    e1, e2 = sn.equilibrium(MODEL, kind="vector-free"), sn.equilibrium(MODEL)
    rows = [
        [name, printed, "stable" if found.stable else "unstable", float(found.eigenvalues[0].real)]
        for name, printed, found in (("E1", "unstable", e1), ("E2", "stable", e2))
    ]
    table("Local stability", ["", "paper", "computed", "leading eigenvalue (1/day)"], rows)
    rows = [
        ["R0 of local transmission (p = q = 0)", "none", float(sn.r0(MODEL, {"p": 0, "q": 0}))],
        ["the mosquitoes' own reproduction number", "above 1", float(sn.vector_r0(MODEL))],
    ]
    table("Reproduction numbers", ["", "paper", "computed"], rows)
    return e1, e2


def figures_1_and_2(paper, e1, e2):
    short = runs(DAYS)
    run = short[FACTORS.index(1)]
    with paper.figure("figure_1", "people and mosquitoes over 500 days", 1, 2) as axes:
        sn.plots.trajectory(run, MODEL.people, log=False, ax=axes[0])
        sn.plots.trajectory(run, MOSQUITOES, log=False, ax=axes[1])
    rows = [[s, *map(float, (e1.state[s], e2.state[s], run[s][-1]))] for s in MODEL.states]
    title = "The paper reads day 500 as the equilibrium E2, and prints no values. Computed:"
    table(title, ["state", "E1", "E2", "day 500"], rows)
    with paper.figure("figure_2", "five starts over 500 days", 3, 3, STARTS) as axes:
        for ax, name in zip(axes, MODEL.states, strict=False):
            for k, run in zip(FACTORS, short, strict=True):
                sn.plots.trajectory(run, name, ax=ax, label=f"start × {k}")
            ax.get_legend().remove()
        axes[7].legend(*axes[0].get_legend_handles_labels(), loc="center", frameon=False)
        for ax in axes[7:]:
            ax.set_axis_off()
    return short


def run_on(paper, e2, short):
    long = runs(365 * YEARS)
    with paper.figure("run_on", "the five starts over 1,000 years (ours)", 1, 2, STARTS) as axes:
        for ax, name in zip(axes, ("R_H", "I_V"), strict=True):
            for k, run in zip(FACTORS, long, strict=True):
                sn.plots.trajectory(run, name, log=False, ax=ax, label=f"start × {k}")
            ax.axhline(e2.state[name], color="black", linestyle=":", label="E2")
            ax.set(xscale="log", yscale="log", xlim=(1, 1000), ylim=(e2.state[name] / 2, None))
            ax.legend(fontsize="small", frameon=False)

    def gap(runs, index):
        return max(float(abs(r[s][index] / e2.state[s] - 1)) for r in runs for s in MODEL.states)

    rows = [["500 days", gap(short, -1)]]
    for index in np.abs(YEARS[:, None] - [10, 100, 300, 1000]).argmin(0):
        rows.append([f"{YEARS[index]:.0f} years", gap(long, index)])
    table("Run on: distance from E2", ["after", "largest relative gap, any start or state"], rows)
    met = "all five reach E2" if rows[-1][1] < 1e-4 else "they do not all reach E2"
    say(
        "Paper: E2 is not globally stable, because the runs end apart. Computed: the slowest mode "
        f"takes {-1 / e2.eigenvalues[0].real / 365:.0f} years to fall by a factor e, and {met}. "
        "Five runs do not prove global stability."
    )


def figure_3(paper):
    rows = []
    choice = "I_H is taken as the number of infectives. The right panel is our addition."
    with paper.figure("figure_3", "the effect of infected immigrants", 1, 2, choice) as axes:
        models = [sn.models.migration(preset) for preset in PRESETS]
        ts = np.linspace(0, 100, len(DAYS))
        found = [sn.simulate(model, ts) for model in models]
        for model, run, dashes in zip(models, found, ("-", "--", "-.", ":"), strict=True):
            label = f"p = {model.params['p']:g}, q = {model.params['q']:g}"
            sn.plots.trajectory(run, "I_H", ax=axes[0], label=label, linestyle=dashes)
            extra = np.asarray(run["I_H"] - found[0]["I_H"])
            axes[1].plot(ts, extra, color=axes[0].lines[-1].get_color(), linestyle=dashes)
            rows.append([label, "no visible effect", float(run["I_H"].max()), np.abs(extra).max()])
        axes[1].set(xlabel="time (days)", ylabel="I_H, less that at p = q = 0")
        axes[1].spines[["top", "right"]].set_visible(False)
    table("Figure 3", ["", "paper", "peak of I_H", "largest change in I_H"], rows)
    arrivals = MODEL.params["A_H"] * 100
    say(f"The effect is small because only {arrivals:g} immigrants arrive in those 100 days.")


def main():
    paper = Paper("migration", __doc__)
    say("Stand-in: the survival maxima m_1, m_2 and m_3 come from other uses of the same curves.")
    e1, e2 = stability()
    short = figures_1_and_2(paper, e1, e2)
    run_on(paper, e2, short)
    figure_3(paper)


if __name__ == "__main__":
    main()
