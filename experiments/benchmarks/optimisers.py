"""Fisher scoring beside optax's optimisers: the same problem, starts and stopping rule.

A short run first compiles most of what each needs.
"""

import argparse
import time
import warnings

import seasonal as sn
from fitting.estimation.search import search
from fitting.problem.request import Request
from fitting.problem.settings import OPTIMISERS, Settings


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", default=["endemic", "field"])
    parser.add_argument("--starts", type=int, default=1)
    args = parser.parse_args()
    sn.enable_cache()
    warnings.simplefilter("ignore", sn.SeasonalWarning)
    cases = sn.read_cases(sn.tables.example_path("malawi"), location="Phalombe")
    for name in args.models:
        model = getattr(sn.models, name)()
        for optimiser in OPTIMISERS:
            for most in ({"max_iterations": 1}, {}):
                settings = Settings(starts=args.starts, optimiser=optimiser, **most)
                problem, began = (
                    Request.of(model, cases, None, settings).problem()[0],
                    time.process_time(),
                )
                found = search(problem)
            seconds = time.process_time() - began
            fit = found.problem.objective.evaluate(found.x).log_likelihood * found.problem.inflation
            print(
                f"{name:8} {optimiser:8} {seconds:6.1f} s {len(found.best.history):5} steps, "
                f"log-likelihood {fit:.2f}, {found.best.decrease:.2g} still to gain",
                flush=True,
            )


if __name__ == "__main__":
    main()
