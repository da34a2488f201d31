"""Figures 2, 3 and 5–12 and tables 7–10 of Gebremichael and Mekonnen (the `lifecycle` model).

python experiments/lifecycle.py [--out DIR]
"""

import warnings
from types import SimpleNamespace

import numpy as np
from _paper import Paper, beside, say, table

import seasonal as sn

AREAS = ("high_risk", "low_risk")
MODELS = [sn.models.lifecycle(area) for area in AREAS]
CURVES = [sn.models.lifecycle(area, rates="climate") for area in AREAS]
ROW = {"ncols": 5, "frameon": False, "fontsize": "small", "handlelength": 1, "columnspacing": 1}
HEADER = ["high risk: paper", "computed", "", "low risk: paper", "computed", ""]

# The paper's numbers as printed, high risk first.
TABLES_7_8 = {
    "S_h": ("1.4865e6", "5.7970e7"),
    "P_h": ("1.1187e6", "3.1199e7"),
    "E_h": ("4.1183e4", "5.7453e5"),
    "I_h": ("1.1536e6", "1.0118e7"),
    "R_h": ("3.5042e6", "2.4541e7"),
    "E": ("9.8556e6", "9.9081e7"),
    "L": ("1.2714e6", "1.7554e7"),
    "P": ("4.3893e5", "1.2027e7"),
    "S_v": ("1.0433e6", "6.0109e7"),
    "I_v": ("1.2048e6", "9.6389e6"),
}
TABLE_9 = {
    "epsilon": ("1.0", "1.0"),
    "mu_v": ("-0.9974", "-0.9988"),
    "C_vh": ("0.5000", "0.5000"),
    "Lambda": ("-0.5000", "-0.5000"),
    "mu_h": ("0.4850", "0.4950"),
    "xi_l": ("0.4581", "0.4391"),
    "C_hv": ("0.3835", "0.4024"),
    "K_L": ("0.3195", "0.3666"),
    "xi_p": ("0.2569", "0.1456"),
    "tau": ("-0.2243", "-0.2260"),
    "g": ("-0.2200", "-0.2200"),
    "K_E": ("0.1805", "0.1334"),
    "xi_e": ("0.1786", "0.1320"),
    "mu_p": ("-0.1750", "-0.0154"),
    "f": ("0.1507", "0.1507"),
    "alpha": ("-0.1496", "-0.1695"),
    "mu_l": ("-0.1442", "-0.0731"),
    "C_hv_tilde": ("0.1165", "0.0976"),
    "delta": ("-0.1104", "-0.0947"),
    "gamma": ("-0.0068", "-0.0068"),
    "b": ("0.0026", "0.0012"),
    "mu_e": ("-0.0016", "-0.0005"),
    "mu_d": ("-0.0012", "-0.0008"),
    "eta": ("-0.0003", "-0.0003"),
}
THRESHOLDS = {
    "epsilon": ("0.1119", "0.1530"),
    "mu_v": ("0.12", "0.078"),
    "C_vh": ("0.0056", "0.0234"),
    "xi_l": ("0.02", "0.18"),
}
TABLE_10 = {  # month: (°C, mm, R_eff) for each area
    "Jul": ((23, 113, 2.67), (20.7, 352, 0.84)),
    "Aug": ((23.1, 229, 2.72), (20.6, 289, 0.83)),
    "Sep": ((24.2, 212, 3.14), (20.8, 155, 0.86)),
    "Oct": ((24.2, 167, 3.14), (20.7, 70, 0.84)),
    "Nov": ((24.4, 5.9, 2.41), (19.6, 4.8, 0.75)),
    "Dec": ((24.7, 0.75, 2.47), (19.2, 2, 0.67)),
    "Jan": ((23.8, 5.15, 2.27), (20, 2, 0.85)),
    "Feb": ((26.9, 6.5, 2.47), (22.3, 34.5, 1.6)),
    "Mar": ((27.2, 18.3, 2.42), (23.8, 15.8, 1.94)),
    "Apr": ((27.5, 27.4, 2.35), (24.4, 24.9, 2.1)),
    "May": ((26.6, 221, 3.38), (24, 120.4, 1.59)),
    "Jun": ((24.9, 311, 3.33), (23.1, 33.5, 1.74)),
}
SWEEPS = {  # figure: parameter and range
    7: ("C_vh", 0.0005, 0.1),
    8: ("epsilon", 0.01, 0.5),
    9: ("Lambda", 100, 20000),
    10: ("xi_l", 0.005, 0.5),
    11: ("mu_h", 2e-6, 1e-4),
    12: ("mu_v", 0.02, 0.2),
}


class Values(dict):
    __getattr__ = dict.__getitem__


def curves(temperature, rainfall):
    temperature, rainfall = np.broadcast_arrays(temperature, rainfall)
    weather = SimpleNamespace(temperature=temperature, rainfall=rainfall)
    return CURVES[0].rates(0.0, Values(CURVES[0].params), weather)


def compare(title, first, printed, computed):
    rows = [
        [name, *beside(high, computed[0][name]), *beside(low, computed[1][name])]
        for name, (high, low) in printed.items()
    ]
    table(title, [first, *HEADER], rows)


def draw_curves(ax, x, rates, names, xlabel):
    looks = [("#0072B2", "-"), ("#D55E00", "--"), ("#009E73", ":")]
    for name, (colour, dashes) in zip(names, looks, strict=False):
        ax.plot(x, rates[name], color=colour, linestyle=dashes, label=name)
    ax.set(xlabel=xlabel, ylabel="rate (1/day)", ylim=(0, None))
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(fontsize="small", frameon=False)


def figures_2_and_3(paper):
    warmth, rain = np.linspace(10, 42, 200), np.linspace(0, 40, 200)
    by_warmth, by_rain = curves(warmth, 15.0), curves(22.0, rain)
    with paper.figure("figure_2", "biting and adult mortality", 1, 2, "10 to 42 °C.") as axes:
        for ax, name in zip(axes, ("epsilon", "mu_v"), strict=True):
            draw_curves(ax, warmth, by_warmth, [name], "temperature (°C)")
    choice = "whole rates, not their factors: at 15 mm/day above, and at 22 °C below."
    with paper.figure("figure_3", "development and mortality in water", 2, 2, choice) as axes:
        for column, prefix in enumerate(("xi", "mu")):
            names = [f"{prefix}_{stage}" for stage in "elp"]
            draw_curves(axes[column], warmth, by_warmth, names, "temperature (°C)")
            draw_curves(axes[2 + column], rain, by_rain, names, "rainfall (mm/day)")
    found = [curves(m.climate.temperature(0.0), m.climate.rainfall(0.0)) for m in CURVES]
    printed = {name: tuple(f"{m.params[name]:g}" for m in MODELS) for name in found[0]}
    printed["epsilon"] = ("0.3000", "0.2000")  # R_eff uses these as exact, not as rounded
    compare("Table 6 beside the curves at the paper's mean weather", "rate", printed, found)


def reproduction_numbers():
    found = [
        {"R_eff": sn.r0(model), "R0, no protection": sn.r0(model, {"g": 0, "gamma": 0})}
        for model in MODELS
    ]
    printed = {"R_eff": ("2.6818", "1.3074"), "R0, no protection": ("3.2204", "1.5718")}
    compare("Reproduction numbers", "", printed, found)
    found = [{name: sn.threshold(model, name) for name in THRESHOLDS} for model in MODELS]
    compare("Values at which R_eff = 1", "parameter", THRESHOLDS, found)


def equilibria(paper):
    states = [sn.equilibrium(model).state for model in MODELS]
    compare("Tables 7 and 8: the endemic equilibrium", "state", TABLES_7_8, states)
    choice = "500 years on a logarithmic time axis. Dots are the computed equilibrium."
    ts = np.append(0, np.geomspace(0.1, 500 * 365, 400))
    for number, area, model, state in zip((5, 6), AREAS, MODELS, states, strict=True):
        run, title = sn.simulate(model, ts), f"the approach to equilibrium, {area}"
        with paper.figure(f"figure_{number}", title, 1, 3, choice) as axes:
            for ax, names in zip(
                axes, (model.people, ("E", "L", "P"), ("S_v", "I_v")), strict=True
            ):
                sn.plots.trajectory(run, names, log=False, ax=ax)
                for name, line in zip(names, list(ax.lines), strict=True):
                    ax.plot(500, state[name], "o", color=line.get_color())
                ax.set(xscale="log", xlim=(ts[1] / 365, 800))
                ax.legend(loc="lower center", bbox_to_anchor=(0.55, 1), **ROW)


def sensitivities(paper):
    found = [sn.sensitivity(model) for model in MODELS]
    compare("Table 9: elasticities of R_eff", "parameter", TABLE_9, found)
    with paper.figure("table_9", "elasticities of R_eff", 2, 1) as axes:
        for ax, area, elasticities in zip(axes, AREAS, found, strict=True):
            sn.plots.sensitivity(elasticities, top=10, ax=ax).set_title(area)
    for number, (name, low, high) in SWEEPS.items():
        title, choice = f"R_eff against {name}", f"the range {low:g} to {high:g}."
        with paper.figure(f"figure_{number}", title, 1, 2, choice) as axes:
            for ax, area, model in zip(axes, AREAS, MODELS, strict=True):
                values = {name: np.linspace(low**0.5, high**0.5, 30) ** 2}
                sn.plots.sweep(sn.sweep(model, values), model, ax=ax)
                ax.set(title=area, xscale="linear", yscale="linear", ylim=(0, None))
                ax.ticklabel_format(axis="x", scilimits=(-3, 5))
                ax.locator_params(axis="x", nbins=5)


def table_10():
    say(
        "Table 10's rainfall may be daily or monthly. Our choice: both readings, with "
        "each month's weather held constant and 30 days to a month. At 0, mosquitoes die out."
    )
    for k, (area, model) in enumerate(zip(AREAS, MODELS, strict=True)):
        rows = []
        for month, columns in TABLE_10.items():
            temperature, rainfall, printed = columns[k]
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "R0 is 0 because", sn.SeasonalWarning)
                # Constant weather gives constant rates, so the tabulated model can take them.
                readings = [sn.r0(model, curves(temperature, rainfall / n)) for n in (1, 30)]
            rows.append([month, temperature, rainfall, printed, *map(float, readings)])
        header = ["month", "°C", "mm", "paper", "mm as mm/day", "mm / 30"]
        table(f"Table 10: R_eff by month, {area}", header, rows)


def main():
    paper = Paper("lifecycle", __doc__)
    figures_2_and_3(paper)
    reproduction_numbers()
    equilibria(paper)
    sensitivities(paper)
    table_10()


if __name__ == "__main__":
    main()
