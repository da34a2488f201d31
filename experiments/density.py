"""Figures 2–12 of Singh, Ali, Jain and Raina (the `density` model).

python experiments/density.py [--out DIR]
"""

import numpy as np
from _paper import Paper, say, table

import seasonal as sn

MODELS = {preset: sn.models.density(preset) for preset in ("constant", "dependent")}
DAYS = np.arange(1001.0)
FACTORS = (0.5, 1, 2)
MOSQUITOES = ("S_v", "E_v", "I_v")

FIGURES = {  # figure: preset, parameter, and what the text says a larger value does to I_h
    2: ("constant", "gamma_h", "higher, then lower"),
    3: ("constant", "xi", "lower"),
    4: ("constant", "A", "higher"),
    5: ("constant", "delta", "higher"),
    6: ("constant", "beta_1", "higher"),
    7: ("constant", "beta_2", "higher"),
    9: ("dependent", "gamma_v", "lower"),
    10: ("dependent", "b_0", "higher"),
    11: ("dependent", "b_1", "higher"),
}


def effect(low, high):
    """How I_h in `high` compares with `low` through time, in words, and the largest change in %."""
    change = np.asarray(high["I_h"] / low["I_h"] - 1)
    signs = np.sign(change[np.abs(change) > 0.01 * np.abs(change).max()])
    stretches = signs[np.append(True, np.diff(signs) != 0)]
    words = ", then ".join("higher" if sign > 0 else "lower" for sign in stretches)
    return [words, f"{100 * np.abs(change).max():.3g}%"]


def vary(paper, number, what, runs, choice):
    """I_h in each run, and beside it the change from the first, which may be too small to see."""
    choice += " We also chose the 1,000 days, and added the panel on the right."
    with paper.figure(f"figure_{number}", f"I_h for several {what}", 1, 2, choice) as (left, right):
        first = next(iter(runs.values()))["I_h"]
        for (label, run), dashes in zip(runs.items(), ("-", "--", ":"), strict=False):
            sn.plots.trajectory(run, "I_h", ax=left, label=label, linestyle=dashes)
            colour = left.lines[-1].get_color()
            right.plot(DAYS, 100 * (run["I_h"] / first - 1), color=colour, linestyle=dashes)
        right.set(xlabel="time (days)", ylabel="change in I_h from the first value (%)")
        right.spines[["top", "right"]].set_visible(False)
    first, *_, last = runs.values()
    return effect(first, last)


def figure_8(paper):
    run = sn.simulate(MODELS["constant"], DAYS)
    with paper.figure("figure_8", "infectious and recovered people", choice="1,000 days.") as ax:
        sn.plots.trajectory(run, ("I_h", "R_h"), ax=ax)
    say(
        "Paper: I_h rises and then falls, while R_h rises. Computed: I_h peaks at "
        f"{run['I_h'].max():.0f} on day {np.argmax(run['I_h'])}, and R_h goes from "
        f"{run['R_h'][0]:.0f} to {run['R_h'][-1]:.0f}, peaking on day {np.argmax(run['R_h'])}."
    )


def figure_12(paper):
    model = MODELS["dependent"]
    total = sum(model.initial[name] for name in MOSQUITOES)
    runs = {
        f"N_v = {size}": sn.simulate(
            model,
            DAYS,
            {"Lambda_2": size * model.params["d_2"]},
            initial={name: model.initial[name] * size / total for name in MOSQUITOES},
        )
        for size in (888.8, 1188.8)
    }
    choice = (
        "the paper's two N_v are smaller than its starting E_v and I_v, so we scale all three "
        "mosquito classes down, and set Lambda_2 to hold N_v there."
    )
    return ["12", "N_v", "higher", *vary(paper, 12, "N_v", runs, choice)]


def long_run():
    rows = []
    for preset, model in MODELS.items():
        sustained = model.params["Lambda_2"] / model.params["d_2"]
        day_365 = float(sn.simulate(model, DAYS)["I_h"][365])
        rows.append([preset, float(sn.r0(model)), sustained, day_365])
    header = ["preset", "R0", "mosquitoes sustained", "I_h on day 365"]
    table("The paper prints none of these. With R0 < 1, its figures show transients.", header, rows)
    model = MODELS["constant"]
    enough = {"Lambda_2": sum(model.initial[name] for name in MOSQUITOES) * model.params["d_2"]}
    found = sn.equilibrium(model, enough)
    say(
        f"Our choice: Lambda_2 = {enough['Lambda_2']:g} sustains the mosquitoes of case 1. "
        f"Then R0 = {sn.r0(model, enough):.6g}, and the endemic I_h is {found.state['I_h']:.6g}."
    )
    pairs = zip(found.characteristic_polynomial[1:], found.routh_hurwitz, strict=True)
    table(
        "Its characteristic polynomial, from the model. A positive Routh column means stability.",
        ["k", "coefficient a_k", "Routh column"],
        [[str(k), *pair] for k, pair in enumerate(pairs, 1)],
    )


def main():
    paper = Paper("density", __doc__)
    rows = []
    for number, (preset, name, claim) in FIGURES.items():
        model = MODELS[preset]
        values = [k * model.params[name] for k in FACTORS]
        runs = {f"{name} = {x:g}": sn.simulate(model, DAYS, {name: x}) for x in values}
        choice = "the values are not given, so we take half, once and twice the default."
        rows.append(
            [str(number), name, claim, *vary(paper, number, f"{name} ({preset})", runs, choice)]
        )
    figure_8(paper)
    rows.append(figure_12(paper))
    header = ["figure", "parameter", "paper", "computed", "largest change"]
    table("What a larger value does to I_h", header, rows)
    long_run()


if __name__ == "__main__":
    main()
