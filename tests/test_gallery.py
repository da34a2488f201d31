"""The gallery's scripts. Those on chance, delays, bifurcations and control run with those tests."""

import re
from pathlib import Path

import numpy as np
import pytest
from support import approx, gallery

DOCS = Path(__file__).parents[1] / "docs"


def test_the_published_r0_is_reproduced():
    assert gallery("published_r0")["r0"] == approx(1.84088602, rel=1e-7)


@pytest.mark.optimised
def test_diffusion_runs_from_the_best_place_to_the_mean():
    found = gallery("diffusion")
    closed, hostile = found["grid"].r0
    assert closed[[0, -1]] == approx([found["best"], found["mean"]], rel=0.02)
    assert (np.diff(closed) < 0).all() and (hostile < closed).all()


@pytest.mark.optimised
def test_a_plain_optax_loop_recovers_the_papers_estimates():
    found = gallery("optax_fit")
    assert found["found"] == approx(found["truth"], rel=0.1)


@pytest.mark.optimised
def test_six_ages_are_fitted_in_one_call():
    found = gallery("rsv_by_age")
    assert found["fit"].estimates["beta"] == approx(found["truth"]["beta"], rel=0.1)
    assert found["fit"].r0 == approx(found["r0"], rel=0.01)
    # Among six series, chance alone often gives one a slight inflation.
    assert {own.code for own in found["fit"].verdicts} <= {"dependent_series"}
    assert found["fit"].inflation < 1.05


def test_the_page_shows_every_script_with_its_picture():
    shown = re.findall(r"\(gallery/(\w+)\.png\)", (DOCS / "gallery.md").read_text())
    assert sorted(shown) == sorted(script.stem for script in (DOCS / "gallery").glob("*.py"))
