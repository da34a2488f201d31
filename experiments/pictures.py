"""Redraw the README's picture and the flow diagrams of our own models, from a saved demo fit."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt

import fitting
import seasonal as sn


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fit", nargs="?", default="out/demo")
    parser.add_argument("--out", type=Path, default=Path("docs/images"))
    args = parser.parse_args()
    figure, ax = plt.subplots(figsize=(8, 2.7), layout="constrained")
    fitting.load(args.fit).plot(ax).set_ylabel("cases a month, Phalombe")
    figure.savefig(args.out / "phalombe.png", dpi=100)
    for model in (sn.models.field(), sn.models.endemic()):
        figure = sn.plots.flow_diagram(model).figure
        figure.savefig(args.out / f"{model.name}_flows.png", dpi=80)


if __name__ == "__main__":
    main()
