"""Protection, treatment and spraying in `lifecycle`: the best three years, and all the strategies.

The prices are illustrations, in dollars. Each doubles as its control goes from off to full, since
the last people are the hardest to reach.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt

import seasonal as sn
from seasonal.models.lifecycle import PEOPLE

# The uptake of protection, recovery through treatment, and the factor on mosquitoes' mortality.
# The low bounds are the paper's values.
BOUNDS = {"g": (0.00088, 0.01), "alpha": (0.001, 0.02), "mu_v_scale": (1, 3)}
PROTECTION, TREATMENT = 5, 10  # for each further person
SPRAYING = 5 / 365  # for each person and day, in full
ILLNESS = 0.1  # for each day of infection


def spending(t, y, p, env):
    extra = {name: p[name] - low for name, (low, _) in BOUNDS.items()}
    effort = {name: extra[name] / (high - low) for name, (low, high) in BOUNDS.items()}
    at_list_price = {
        "g": PROTECTION * extra["g"] * y.S_h,
        "alpha": TREATMENT * extra["alpha"] * y.I_h,
        "mu_v_scale": SPRAYING * effort["mu_v_scale"] * sum(y[name] for name in PEOPLE),
    }
    return sum(at_list_price[name] * (1 + effort[name]) for name in BOUNDS)


def cost(t, y, p, env):
    return ILLNESS * y.I_h + spending(t, y, p, env)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("docs/images"))
    out = parser.parse_args().out
    model = sn.models.lifecycle("high_risk", rates="climate")
    seasons = sn.Climate.sinusoid(temperature=(25, 2, 0), rainfall=(12, 4, 60))
    best = sn.optimal_control(model, BOUNDS, climate=seasons, cost=cost, horizon=3 * 365)
    print(best, best.strategies().to_string(), sep="\n")

    run = best.to_frame()
    without = sn.simulate(model, run.index, climate=seasons).to_frame()
    figure, (above, below) = plt.subplots(2, figsize=(7, 5.4), sharex=True, layout="constrained")
    best.plot(above).set(xlabel="", ylim=(-0.05, 1.45), yticks=[0, 0.5, 1])
    above.legend(loc="upper center", ncols=3, fontsize="small", edgecolor="none")
    for label, own in {"the paper's rates": without, "optimal control": run}.items():
        below.plot(100 * own["I_h"] / own[list(PEOPLE)].sum(axis=1), label=label)
    below.set(xlabel="time (days)", ylabel="prevalence (%)", ylim=(0, None))
    below.spines[["top", "right"]].set_visible(False)
    below.legend(loc="upper right", fontsize="small", edgecolor="none")
    figure.savefig(out / "lifecycle_control.png", dpi=90)


if __name__ == "__main__":
    main()
