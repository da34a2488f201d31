"""What importing does to JAX and to the environment, and the cache. Each needs a new process."""

import os
import subprocess
import sys

import pytest

SIS = """
def flows(t, y, p, env):
    return {"a": sn.Infection("S", "I", 0.3 * y.S * y.I), "b": sn.Flow("I", "S", 0.2 * y.I)}
print(float(sn.r0(sn.Model(flows, {"S": 1, "I": 0}, "I", disease_free={"S": 1}))))
"""


def start(code, **variables):
    env = {k: v for k, v in os.environ.items() if not k.startswith(("JAX_", "XLA_"))} | variables
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen([sys.executable, "-c", code], env=env, text=True, **pipes)


def output(process):
    out, errors = process.communicate()
    assert process.returncode == 0, errors
    return out.split()


def test_settings_apply_and_no_child_inherits_them():
    left = "print([k for k in os.environ if k.startswith(('JAX_', 'XLA_'))]);"
    code = (
        f"import os, seasonal as sn; {left} import jax; print(jax.numpy.ones(1).dtype){SIS}{left}"
    )
    before, kind, r0, after = output(start(code))
    assert (before, kind, after) == ("[]", "float64", "[]") and float(r0) == pytest.approx(1.5)


def test_an_explicit_choice_of_float32_is_kept():
    code = "import seasonal.tables, jax; print(jax.numpy.ones(1).dtype)"
    assert output(start(code, JAX_ENABLE_X64="0")) == ["float32"]


def test_flags_in_a_file_are_kept(tmp_path):
    (tmp_path / "flags").write_text("--xla_force_host_platform_device_count=3\n")
    code = "import seasonal, jax; print(jax.device_count())"
    assert output(start(code, XLA_FLAGS=str(tmp_path / "flags"))) == ["3"]


def test_a_shared_damaged_or_unusable_cache_changes_nothing(tmp_path):
    def code(folder):
        return f"import seasonal as sn; sn.enable_cache({str(folder)!r}){SIS}"

    first, second = map(output, [start(code(tmp_path / "cache")) for _ in range(2)])
    assert first == second and float(first[0]) == pytest.approx(1.5)
    entries = [p for p in (tmp_path / "cache").rglob("*") if p.is_file() and p.stat().st_size > 100]
    assert {path.parent.name for path in entries} == {"cache", "traces"}
    for path in entries:
        content = bytearray(path.read_bytes())
        content[len(content) // 2] ^= 1
        path.write_bytes(content)
    (tmp_path / "file").touch()
    later = [start(code(folder)) for folder in (tmp_path / "cache", tmp_path / "file" / "cache")]
    assert [*map(output, later)] == [first, first]


COUNTED = """
import os, numpy as np, seasonal as sn
from seasonal.analysis.r0 import shortcut
sn.enable_cache(os.environ["FOLDER"])
traced, table = [], shortcut.tabulated_r0
shortcut.tabulated_r0 = lambda back: traced.append(1) or table(back)
weights = np.zeros(3000)  # too long to be printed in full
weights[1500] = float(os.environ["BETA"])
def flows(t, y, p, env):
    beta = (weights * y.S).sum()
    return {"a": sn.Infection("S", "I", beta * y.I), "b": sn.Flow("I", "S", 0.2 * y.I)}
print(float(sn.r0(sn.Model(flows, {"S": 1, "I": 0}, "I", disease_free={"S": 1}))), len(traced))
"""


def test_a_kept_trace_serves_the_same_model_and_no_other(tmp_path):
    runs = [output(start(COUNTED, FOLDER=str(tmp_path), BETA=b)) for b in ("0.3", "0.3", "0.4")]
    assert [float(r0) for r0, _ in runs] == pytest.approx([1.5, 1.5, 2.0])
    assert [traced for _, traced in runs] == ["1", "0", "1"]


def test_a_cache_that_takes_no_files_changes_nothing(tmp_path):
    """Permissions do not stop the superuser, so every write is made to fail."""
    refuse = """
import pathlib
def refuse(*_):
    raise PermissionError("read-only")
pathlib.Path.write_bytes = refuse
"""
    r0, _ = output(start(refuse + COUNTED, FOLDER=str(tmp_path), BETA="0.3"))
    assert float(r0) == pytest.approx(1.5) and not [p for p in tmp_path.rglob("*") if p.is_file()]
