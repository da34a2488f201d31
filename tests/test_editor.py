"""What an editor and `help()` show: docstrings, keywords and closed choices."""

import dataclasses
import inspect
import re
import subprocess
import sys
from typing import get_args

import pytest

import fitting
import seasonal as sn
from fitting.problem.settings import FitOptions, Settings
from seasonal.campaigns.effects import schedules
from seasonal.interventions import InterventionOptions
from seasonal.model import ModelArguments
from seasonal.tables.options import ReadKeywords, ReadOptions

MODULES = [sn, fitting, sn.models, sn.interventions, sn.plots, sn.traits, sn.tables]
READERS = [
    sn.read_cases,
    sn.read_climate,
    sn.tables.read_weather,
    sn.tables.read_pair,
    sn.tables.inspect_table,
    fitting.r0_map,
]
SPELLED_OUT = ("custom", "mass_drug_administration")
READY_MADE = [
    getattr(sn.interventions, n) for n in sn.interventions.__all__ if n not in SPELLED_OUT
]
KEYWORDS = {
    **dict.fromkeys(READERS, ReadKeywords),
    **dict.fromkeys(READY_MADE, InterventionOptions),
    **dict.fromkeys([fitting.fit_many, fitting.backtest], FitOptions),
    sn.Model.replace: ModelArguments,
}


def name_of(function):
    return function.__name__


def parameters(function):
    return inspect.signature(function).parameters


def public_functions(module):
    """A module's functions and, within `seasonal`, the methods that its classes define."""
    for name in module.__all__:
        thing = getattr(module, name)
        if inspect.isfunction(thing):
            yield thing
        elif inspect.isclass(thing) and module is not fitting:
            members = (getattr(thing, key) for key in vars(thing) if not key.startswith("_"))
            yield from filter(inspect.isroutine, members)


@pytest.mark.parametrize("module", MODULES, ids=name_of)
def test_every_public_function_says_what_it_takes_and_returns(module):
    missing = []
    for function in public_functions(module):
        sections = ["Args:", "Returns:"] if set(parameters(function)) - {"self"} else ["Returns:"]
        lines = (inspect.getdoc(function) or "").splitlines()
        missing += [f"{function.__qualname__} lacks {s}" for s in sections if s not in lines]
    assert missing == []


@pytest.mark.parametrize("module", MODULES, ids=name_of)
def test_docstrings_describe_only_arguments_that_exist(module):
    for function in public_functions(module):
        block = (inspect.getdoc(function) or "").partition("Args:\n")[2].partition("\n\n")[0]
        entries = re.findall(r"^    (\w+(?:, \w+)*):", block, re.M)
        described = {name for entry in entries for name in entry.split(", ")}
        assert described <= set(parameters(function)), function.__qualname__


@pytest.mark.parametrize("function", KEYWORDS, ids=name_of)
def test_a_signature_spells_out_its_keywords(function):
    shown = parameters(function)
    for name, kind in KEYWORDS[function].__annotations__.items():
        assert shown[name].kind is inspect.Parameter.KEYWORD_ONLY
        assert shown[name].annotation == kind


def test_each_typed_dict_lists_the_options_really_accepted():
    assert set(ReadKeywords.__annotations__) == {f.name for f in dataclasses.fields(ReadOptions)}
    derived = {"shares"}  # a fit takes these from its `params`
    assert {*FitOptions.__annotations__} == {f.name for f in dataclasses.fields(Settings)} - derived
    assert ModelArguments.__annotations__ == {
        name: p.annotation for name, p in parameters(sn.Model).items()
    }
    of_custom = {
        name: p.annotation
        for name, p in parameters(sn.interventions.custom).items()
        if name not in ("model", "reduces", "hastens")
    }
    options = InterventionOptions.__annotations__
    assert of_custom.items() <= options.items()
    assert {*options} - {*of_custom} == {"product", "resistance", "ages"}


@pytest.mark.parametrize("ready_made", READY_MADE, ids=name_of)
def test_an_intervention_shows_the_defaults_that_it_uses(ready_made):
    shown = {
        name: parameters(ready_made)[name].default for name in InterventionOptions.__annotations__
    }
    by_default, spelled_out = (ready_made(sn.models.field(), **own) for own in ({}, shown))
    assert repr(dict(by_default.params)) == repr(dict(spelled_out.params))
    assert schedules(by_default) == schedules(spelled_out)


@pytest.mark.parametrize("name", sorted({*sn.models.__all__} - {"endemic"}))
def test_a_model_offers_exactly_its_presets(name):
    build = getattr(sn.models, name)
    offered = ", ".join(get_args(parameters(build)["preset"].annotation))
    with pytest.raises(sn.InputError, match=f"Choose from: {offered}\\.$"):
        build("no such preset")


@pytest.mark.parametrize("name", ["weeks", "date_marks", "decimal"])
def test_a_reader_offers_exactly_its_choices(name):
    choices, _none = get_args(ReadKeywords.__annotations__[name])
    offered = re.escape(", ".join(get_args(choices)))
    with pytest.raises(sn.InputError, match=f"Choose from: {offered}\\.$"):
        ReadOptions(**{name: "no such choice"})


def test_the_readers_signatures_need_neither_jax_nor_pandas():
    code = (
        "import inspect, sys, seasonal.tables as tables;"
        "assert 'weeks' in inspect.signature(tables.read_cases).parameters;"
        "assert not {'jax', 'pandas'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
