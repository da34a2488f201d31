"""Draw a bifurcation diagram for each of the four papers' models, and check it against R0."""

import argparse
import warnings
from pathlib import Path

import seasonal as sn

DIAGRAMS = {  # the parameter, its range, and any other values
    "thermal": ("alpha", (0.05, 0.4), {}),
    "lifecycle": ("C_vh", (0.001, 0.1), {}),
    "migration": ("beta_V", (1e-9, 2e-7), {"beta_H": 2e-6}),
    "density": ("Lambda_2", (0, 1000), {}),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(DIAGRAMS))
    parser.add_argument("--out", type=Path, default=Path("docs/images"))
    args = parser.parse_args()
    warnings.filterwarnings("ignore", ".*local transmission")
    for name in args.models:
        model, (parameter, within, params) = getattr(sn.models, name)(), DIAGRAMS[name]
        diagram = sn.continuation(model, parameter, within, params)
        print(f"{name}: {diagram}")
        for value in diagram.events.query("kind == 'transcritical'")["value"]:
            print(
                f"R0 at {value:.7g} is {sn.r0(model, params | {parameter: value}):.7f}", flush=True
            )
        diagram.plot().figure.savefig(args.out / f"{name}_bifurcation.png", dpi=90)


if __name__ == "__main__":
    main()
