"""Time the first answer, compilation included, beside an older commit of this repository.

Each measurement is a new process. The older commit is unpacked into a temporary folder, and uses
the same libraries.
"""

import argparse
import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[2]
FIT = (
    "-m fitting.cli fit --example malawi --location {place} --model {model} --out {out} --overwrite"
)
PLAN = "-m fitting.cli plan {fit} --intervention spraying --out {out} --overwrite"
PRELUDE = """
import time, warnings
import jax, numpy as np
import fitting, seasonal as sn
warnings.simplefilter("ignore")
FILE = sn.tables.example_path("malawi")

def seconds(function):
    began = time.perf_counter()
    jax.block_until_ready(function())
    return time.perf_counter() - began

def warm(function):
    return np.median([seconds(function) for _ in range(200)])

def first_gradient(model, name, climate=None):
    slope = jax.jit(jax.grad(lambda value: sn.r0(model, {name: value}, climate)))
    return seconds(lambda: slope(model.params[name]))
"""
FURTHER = """
model, cases = sn.models.field(), sn.read_cases(FILE)
fitting.fit(model, cases.select("Phalombe"))
others = [cases.select(place) for place in ("Dedza", "Chikwawa")]
print(np.mean([seconds(lambda: fitting.fit(model, own).r0) for own in others]))
"""
GRADIENTS = {
    "field": """
print(first_gradient(sn.models.field(), "m", sn.read_climate(FILE, location="Dedza")))
""",
    "field at constant weather": """
print(first_gradient(sn.models.field(), "m"))
""",
    "migration, which is stiff": """
climate = sn.Climate.sinusoid(temperature=(25, 3, 0), rainfall=(20, 10, 0))
print(first_gradient(sn.models.migration(), "beta_H", climate))
""",
}
WARM = {
    "across a trait's limit": """
model, climate = sn.models.thermal(), sn.Climate.sinusoid(temperature=(26, 10, 0))
print(warm(lambda: sn.r0(model, climate=climate)))
""",
    "with a computed orbit": """
model, climate = sn.models.field(), sn.read_climate(FILE, location="Dedza")
print(warm(lambda: sn.r0(model, climate=climate)))
""",
}


class Version:
    def __init__(self, source, scratch):
        self.source, self.scratch = source, scratch
        scratch.mkdir()

    def _run(self, arguments, cache):
        env = {k: v for k, v in os.environ.items() if not k.startswith("JAX_")}
        env |= {
            "PYTHONPATH": str(self.source),
            "JAX_COMPILATION_CACHE_DIR": str(self.scratch / cache),
        }
        with tempfile.TemporaryFile("w+") as log:
            began = time.perf_counter()
            process = subprocess.Popen(
                [sys.executable, *arguments], cwd=self.scratch, env=env, stdout=log, stderr=log
            )
            _, status, usage = os.wait4(process.pid, 0)
            seconds = time.perf_counter() - began
            log.seek(0)
            if status:
                raise RuntimeError(log.read())
            return seconds, usage.ru_maxrss / 2**20, log.read()

    def command(self, template, cache, **fields):
        return self._run(template.format(**fields).split(), cache)[:2]

    def script(self, code, cache):
        _, memory, printed = self._run(["-c", PRELUDE + code], cache)
        return float(printed.split()[-1]), memory


def fits(old, new):
    def both(template, cache, **fields):
        return [version.command(template, cache, **fields) for version in (old, new)]

    cold = both(FIT, "fit", place="Phalombe", model="field", out="first")
    yield "seasonal fit with field, empty cache", cold
    yield (
        "the same on another district",
        both(FIT, "fit", place="Dedza", model="field", out="second"),
    )
    yield "a further fit in the same process", [v.script(FURTHER, "fit") for v in (old, new)]
    yield "seasonal plan, empty cache", both(PLAN, "plan", fit="first", out="planned")
    demo = new.command(FIT, "demo", place="Phalombe", model="endemic", out="demo")
    yield "the demo with endemic, against the old one with field", [cold[0], demo]


def gradients(old, new):
    for name, code in GRADIENTS.items():
        yield f"first jitted gradient: {name}", [v.script(code, name) for v in (old, new)]


def warm(old, new):
    for name, code in WARM.items():
        yield f"a warm R0 {name}", [v.script(code, "fit") for v in (old, new)]


def main():
    groups = {f.__name__: f for f in (fits, gradients, warm)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", default="c561337", help="the older commit")
    parser.add_argument("--only", nargs="+", choices=groups, default=list(groups))
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        archive = subprocess.check_output(["git", "archive", args.against], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
            tar.extractall(folder / "source", filter="data")
        old, new = Version(folder / "source", folder / "old"), Version(ROOT, folder / "new")
        for group in args.only:
            for label, ((before, _), (now, memory)) in groups[group](old, new):
                times = f"{before:8.3g} s → {now:8.3g} s"
                print(f"{label:55} {times}  {before / now:5.2f} times  {memory:.2f} GB", flush=True)


if __name__ == "__main__":
    main()
