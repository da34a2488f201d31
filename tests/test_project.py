"""Promises about the project as a whole: its names, its saved results, its layers and its docs."""

import ast
import graphlib
import importlib
import inspect
import json
import re
from pathlib import Path

import pytest
import typer.main
from support import ROOT, run_examples

import fitting
import seasonal as sn
from fitting.cli.app import app
from fitting.saving.storage import plain
from seasonal import internal

RELEASED = Path(__file__).parent / "released"
MODULES = ["seasonal", "fitting"] + [
    f"seasonal.{name}"
    for name in ("models", "interventions", "plots", "traits", "solvers", "tables")
]


def arguments(function):
    """Each argument's name, with * before a keyword-only one and its default after it."""
    return [
        "*" * (p.kind >= p.KEYWORD_ONLY)
        + p.name
        + ("" if p.default is p.empty else f"={p.default!r}")
        for p in inspect.signature(function).parameters.values()
    ]


def interface():
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = arguments(thing) if inspect.isfunction(thing) else []
    declared = (sn.Model, sn.Flow, sn.Delay, sn.Movement, sn.Pulse, sn.Parameter, sn.Prior)
    for kind in (*declared, sn.Climate, sn.Cases, fitting.Fit):
        if kind not in (sn.Climate, fitting.Fit):  # these two are built by functions
            found[f"{kind.__name__}()"] = arguments(kind)
        for name in {*dir(kind), *getattr(kind, "__dataclass_fields__", ())}:
            member = getattr(kind, name, None)
            if not name.startswith("_") and name not in ("signal", "edges", "base"):  # internal
                found[f"{kind.__name__}.{name}"] = arguments(member) if callable(member) else []
    for name, command in typer.main.get_command(app).commands.items():
        for flag in (flag for p in command.params for flag in (*p.opts, *p.secondary_opts)):
            found[f"seasonal {name} {flag}"] = []
    return found


def test_every_released_name_and_argument_is_still_there():
    """Add to interface.json when you add a name. Never change or remove what it holds."""
    released, now = json.loads((RELEASED / "interface.json").read_text()), interface()
    assert sorted(now) == sorted(released)
    for name, old in released.items():
        positional = [a for a in old if not a.startswith("*")]
        # An argument that was required may gain a default, which breaks no call.
        new = [a.split("=")[0] if a.split("=")[0] in old else a for a in now[name]]
        assert new[: len(positional)] == positional and set(old) <= set(new), name


def test_the_reference_names_everything():
    text = (ROOT / "docs/api.md").read_text()
    names = {n for m in MODULES for n in importlib.import_module(m).__all__} - {"__version__"}
    assert [name for name in names if not re.search(rf"`{name}\b", text)] == []


def test_a_result_saved_in_format_1_opens_whole():
    """Never regenerate this file. Its data are from data/malawi.csv, under that file's credits."""
    saved = json.loads((RELEASED / "format1/result.json").read_text())
    fit = fitting.load(RELEASED / "format1")
    assert saved["format_version"] == 1 and fit.estimates == saved["estimates"]
    assert (
        fit.fitted.tolist() == saved["fitted"]
        and fit.cases.values.tolist() == saved["cases"]["values"]
    )
    assert fit.r0_doubt in " ".join(fit.summary().split())
    with pytest.warns(sn.SeasonalWarning, match="local transmission"):
        assert sn.r0(fit.model) == pytest.approx(saved["r0"], rel=1e-6)
    assert fit.forecast(2)["q50"].between(3000, 20_000).all()


def test_a_result_saved_in_format_2_opens_whole():
    """Never regenerate this file either."""
    saved = json.loads((RELEASED / "format2/result.json").read_text())
    fit = fitting.load(RELEASED / "format2")
    assert saved.pop("format_version") == 2 and saved.pop("seed") == fit.settings.seed
    for key, value in saved.items():
        assert holds(plain(getattr(fit, key)), value), key
    assert fit.base.parameters["b"].prior == sn.Prior(0.45, 0.8) and len(fit.surveys) == 1
    assert "human to human" in fit.summary()


def holds(now, saved):
    """Whether `now` has all that was saved. A later version may add keys."""
    if isinstance(saved, dict):
        return all(key in now and holds(now[key], value) for key, value in saved.items())
    return now == saved


def imports():
    """For each module, the project's modules that it imports anywhere outside TYPE_CHECKING."""
    paths = {
        ".".join(p.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): p
        for package in ("seasonal", "fitting")
        for p in (ROOT / package).rglob("*.py")
    }
    graph = {}
    for name, path in paths.items():
        tree, found = ast.parse(path.read_text()), set()
        tree.body = [
            n
            for n in tree.body
            if "TYPE_CHECKING" not in ast.unparse(getattr(n, "test", ast.Pass()))
        ]
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom):
                package = name if path.stem == "__init__" else name.rpartition(".")[0]
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                found |= {
                    f"{base}.{a.name}" if f"{base}.{a.name}" in paths else base for a in node.names
                }
            elif isinstance(node, ast.Import):
                found |= {alias.name for alias in node.names}
        graph[name] = found - {name}
    return graph


def test_the_layers_depend_one_way():
    graph = imports()
    graphlib.TopologicalSorter(graph).prepare()  # raises on a cycle
    forbidden = {
        "seasonal": r"fitting",
        "seasonal.solvers": r"seasonal\.(?!solvers)",
        # A result's own `plot` may hand plain tables to these four.
        "seasonal.analysis": r"seasonal\.(models|plots(?!\._(branches|chance|controls|indices)$))",
        "seasonal.models": r"seasonal\.(solvers|analysis)",
        "seasonal._core": r"seasonal\.(analysis|models|plots|model$|internal)",
        "fitting.problem": r"fitting\.(?!problem)",
        "seasonal.tables": r"jax|seasonal\.(?!tables|errors|_core\.keywords)",
    }
    for layer, pattern in forbidden.items():
        used = {m for name, found in graph.items() if name.startswith(layer) for m in found}
        assert used and not [m for m in used if re.match(pattern, m)], layer
    below = {m for name, found in graph.items() if "fitting.cli" not in name for m in found}
    assert not [m for m in below if m.startswith("fitting.cli")]


def test_fitting_reaches_into_seasonal_through_one_door():
    door = {f"seasonal.internal.{name}" for name in internal.__all__}
    public = {f"{m}.{name}" for m in MODULES for name in importlib.import_module(m).__all__}
    kinds = (sn.Model, sn.Climate, sn.Cases, sn.tables.Weather, sn.Trajectory)
    private = {*vars(sn.models.field()), *(name for kind in kinds for name in dir(kind))}
    private = {name for name in private if re.fullmatch(r"_[a-z_]*[a-z]", name)}
    assert {"_structure", "_inputs", "_take"} <= private
    used = set()
    for path in (ROOT / "fitting").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and not node.level:
                used |= {f"{node.module}.{alias.name}" for alias in node.names}
            elif isinstance(node, ast.Import):
                used |= {alias.name for alias in node.names}
            elif isinstance(node, ast.Attribute) and ast.unparse(node.value) != "self":
                assert node.attr not in private, f"{path}, line {node.lineno}"
    assert {name for name in used if name.startswith("seasonal.")} - public == door


FITTING = ("priors", "calibration")
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.filterwarnings("ignore::seasonal.SeasonalWarning")
@pytest.mark.parametrize(
    "page",
    [pytest.param(p, marks=[pytest.mark.optimised] * (p.stem in FITTING)) for p in PAGES],
    ids=lambda p: p.stem,
)
def test_a_pages_examples_run_and_its_links_lead_somewhere(page, tmp_path):
    for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
        assert (page.parent / link).exists(), link
    if page.stem != "tutorial":  # the tests of the demo run that one, and use its fit
        run_examples(page, tmp_path)
