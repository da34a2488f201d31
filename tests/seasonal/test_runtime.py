"""What importing does to JAX and to the environment, and the cache. Each needs a new process."""

import os
import subprocess
import sys
import threading

import jax.numpy as jnp
import numpy as np
import pytest

from seasonal._core.faults import OK
from seasonal.cache import with_loop_flag
from seasonal.internal import cores, kernel, side_by_side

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
    assert "Warning" not in errors
    return out.split()


def test_float64_applies_and_no_child_inherits_a_setting():
    left = "print([k for k in os.environ if k.startswith(('JAX_', 'XLA_'))]);"
    code = f"import os, seasonal as sn; import jax; print(jax.numpy.ones(1).dtype){SIS}{left}"
    kind, r0, after = output(start(code))
    assert (kind, after) == ("float64", "[]")
    assert float(r0) == pytest.approx(1.5)


def test_importing_changes_nothing_but_float64():
    code = """
import os, sys, threading, jax
def state():
    return dict(os.environ), list(sys.meta_path), threading.active_count()
before, settings = state(), dict(jax.config.values)
import seasonal, fitting
print(state() == before, *(k for k, v in settings.items() if jax.config.values[k] != v))
"""
    assert output(start(code)) == ["True", "jax_enable_x64"]


def test_an_explicit_choice_of_float32_is_kept():
    code = "import seasonal.tables, jax; print(jax.numpy.ones(1).dtype)"
    assert output(start(code, JAX_ENABLE_X64="0")) == ["float32"]


def test_the_command_lines_loop_flag_joins_the_users_flags(tmp_path):
    flags = with_loop_flag("--a=1 --xla_backend_extra_options=b=2")
    assert flags.startswith("--a=1 ")
    assert flags.endswith(",b=2")
    assert flags.count("extra_options") == 1
    assert with_loop_flag(flags) == flags
    (tmp_path / "flags").write_text("--a=1\n")
    assert with_loop_flag(str(tmp_path / "flags")) == with_loop_flag("--a=1")


def cached(folder, before=""):
    code = f"{before}\nimport seasonal as sn; sn.enable_cache({str(folder)!r}){SIS}"
    return start(code, JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS="0")


def test_a_shared_damaged_or_unusable_cache_changes_nothing_and_is_mended(tmp_path):
    first, second = map(output, [cached(tmp_path / "cache") for _ in range(2)])
    assert first == second
    assert float(first[0]) == pytest.approx(1.5)
    entries = sorted((tmp_path / "cache").glob("*-cache"))
    assert len(entries) >= 3
    for k, path in enumerate(entries):  # emptied by a full disk, cut short, and with a bit flipped
        content = bytearray(path.read_bytes())
        content[len(content) // 2] ^= 1
        path.write_bytes([b"", content[: len(content) // 2], content][k % 3])
    damaged = [path.read_bytes() for path in entries]
    (tmp_path / "file").touch()
    later = [cached(folder) for folder in (tmp_path / "cache", tmp_path / "file" / "cache")]
    assert [*map(output, later)] == [first, first]
    assert all(path.read_bytes() != old for path, old in zip(entries, damaged, strict=True))


WEIGHTED = """
import os, numpy as np, jax.numpy as jnp, seasonal as sn
sn.enable_cache(os.environ["FOLDER"])
weights = np.zeros(3000)  # too long to be printed in full
weights[1500], day = float(os.environ["BETA"]), float(os.environ["DAY"])
def flows(t, y, p, env):
    beta = (weights * y.S).sum() * (t % 365 < day)
    return {"a": sn.Infection("S", "I", beta * y.I), "b": sn.Flow("I", "S", 0.2 * y.I)}
print(float(sn.r0(sn.Model(flows, {"S": 1, "I": 0}, "I", disease_free={"S": 1}))))
"""


def test_the_cache_serves_no_model_with_other_constants(tmp_path):
    shared = {"FOLDER": str(tmp_path), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    cases = [("0.3", "73"), ("0.4", "73"), ("0.4", "146")]
    runs = [output(start(WEIGHTED, BETA=beta, DAY=day, **shared)) for beta, day in cases]
    assert [float(r0) for (r0,) in runs] == pytest.approx([0.3, 0.4, 0.8])


def test_a_cache_that_takes_no_files_changes_nothing(tmp_path):
    """Permissions do not stop the superuser, so every write is made to fail."""
    refuse = """
import pathlib
def refuse(*_):
    raise PermissionError("read-only")
pathlib.Path.write_bytes = pathlib.Path.touch = refuse
"""
    assert float(output(cached(tmp_path, refuse))[0]) == pytest.approx(1.5)
    assert not [p for p in tmp_path.rglob("*") if p.is_file()]


def test_a_kernel_keeps_its_integers():
    assert kernel(lambda x: ((jnp.array(6), x), OK))(np.ones(1))[0][0] == 6


def test_threads_do_not_nest_and_keep_to_the_cores_that_are_allowed(monkeypatch):
    def inner_threads(_):
        return set(side_by_side(lambda _: threading.get_ident(), range(20))) - {
            threading.get_ident()
        }

    assert side_by_side(inner_threads, range(4)) == [set()] * 4
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {5}, raising=False)
    assert cores() == 1
