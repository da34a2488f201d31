"""The plots draw the numbers that they are given, and survive awkward ones."""

import io
import itertools
import subprocess
import sys

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

import seasonal as sn
from seasonal.analysis.r0.floquet import Monodromy
from seasonal.analysis.steady.equilibria import Equilibrium
from seasonal.analysis.steady.orbits import Orbit
from seasonal.analysis.sweeps import Sweep
from seasonal.simulation import Trajectory

BAD_MATH = r"_$\frac{$"
DAYS = np.arange(366.0)


def rates(t, p, env):
    wave = jnp.cos(2 * jnp.pi * t / 365)
    return {"beta": p.beta * (1 + 0.5 * wave), "gamma": p.gamma * jnp.maximum(1 + p.dip * wave, 0)}


def flows(t, y, p, env):
    return {
        "infection": sn.Infection("S", "I", env.beta * y.S * y.I),
        "recovery": sn.Flow("I", "S", env.gamma * y.I),
    }


SIS = sn.Model(
    flows,
    {"S": 0.99, "I": 0.01},
    "I",
    {"beta": sn.Parameter(0.3, "1/day"), "gamma": 0.2, "dip": 0.0},
    rates=rates,
    disease_free={"S": 1.0},
)


@pytest.fixture
def ax():
    return Figure(layout="constrained").add_subplot()


def run(ts=DAYS, origin=None, **states):
    return Trajectory(ts, states, {}, tuple(states), origin)


def lines(ax):
    ax.figure.savefig(io.BytesIO(), format="png", dpi=30)
    return {line.get_label(): line for line in ax.lines}


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_matplotlib_loads_only_with_the_plots():
    code = "import sys, seasonal as sn; sn.models, sn.r0; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_figure_is_made_only_when_no_axes_are_given(ax):
    before = plt.get_fignums()
    assert sn.plots.trajectory(run(I=DAYS), ax=ax) is ax
    assert plt.get_fignums() == before
    figure = sn.plots.trajectory(run(I=DAYS)).figure
    assert plt.get_fignums() == [*before, figure.number]
    plt.close(figure)


def test_trajectory_draws_each_patch_and_goes_logarithmic_over_decades(ax):
    sn.plots.trajectory(run(S=1e6 + DAYS, I=np.stack([DAYS, 2 * DAYS], 1)), ax=ax)
    np.testing.assert_array_equal(lines(ax)["I[1]"].get_ydata(), 2 * DAYS)
    assert legend(ax) == ["S", "I[0]", "I[1]"]
    assert ax.get_yscale() == "log"


def test_many_patches_share_a_line_of_the_legend(ax):
    sn.plots.trajectory(run(S=np.ones((366, 40)), I=np.ones((366, 40))), ax=ax)
    assert len(ax.lines) == 80
    assert legend(ax) == ["S", "I"]


def test_a_second_run_keeps_the_time_unit_and_changes_colour(ax):
    sn.plots.trajectory(run(10 * DAYS, I=DAYS), label="long", ax=ax)
    sn.plots.trajectory(run(I=DAYS), label="short", ls=":", ax=ax)
    drawn = lines(ax)
    assert ax.get_xlabel() == "time (years)"
    assert drawn["short"].get_xdata()[-1] == 1
    assert drawn["short"].get_color() != drawn["long"].get_color()


def test_a_dated_run_is_drawn_against_dates(ax):
    sn.plots.trajectory(run(origin="2020-01-01", I=DAYS), ax=ax)
    assert lines(ax)["I"].get_xdata()[60] == np.datetime64("2020-03-01")


def test_an_orbit_has_month_ticks(ax):
    sn.plots.orbit(Orbit({}, np.zeros(1), True, 0, run(I=DAYS), {}), ax=ax)
    assert (ax.get_xticks()[2], ax.get_xticklabels()[2].get_text()) == (59, "Mar")


def test_climate_has_an_axis_for_each_variable(ax):
    sn.plots.climate(sn.Climate.sinusoid((22, 5, 100), (4, 3, 0)), ax=ax)
    x, y = lines(ax)["temperature"].get_data()
    assert (x[y.argmax()], y.max()) == (100, 27)
    assert [a.get_ylabel() for a in ax.figure.axes] == ["temperature (°C)", "rainfall (mm/day)"]


def test_a_dated_climate_is_drawn_over_its_record(ax):
    sn.plots.climate(sn.Climate.series(["2020-03-01", "2020-04-01"], [20, 30]), ax=ax)
    x, y = lines(ax)["temperature"].get_data()
    assert (x[0], x[-1]) == (np.datetime64("2020-03-01"), np.datetime64("2020-05-01"))
    assert (y[0], y[-1]) == (20, 30)


def test_climate_sensitivity_lines_up_its_zeros(ax):
    sn.plots.climate_sensitivity({"rainfall": DAYS[1:], "temperature": -np.ones(365)}, ax=ax)
    assert lines(ax)["temperature"].get_ydata()[0] == -1
    assert [sum(a.get_ylim()) for a in ax.figure.axes] == [0, 0]


def test_rates_follow_the_parameters(ax):
    sn.plots.rates(SIS, {"beta": 2.0}, names="beta", ax=ax)
    x, y = lines(ax)["beta"].get_data()
    np.testing.assert_allclose(y, 2 + np.cos(2 * np.pi * x / 365))


def test_season_shows_r0_and_the_frozen_number(ax):
    x, y = lines(sn.plots.season(SIS, ax=ax))["R(t), frozen"].get_data()
    np.testing.assert_allclose(y, 1.5 + 0.75 * np.cos(2 * np.pi * x / 365), rtol=1e-6)
    assert legend(ax) == ["R(t), frozen", "R0 = 1.5", "averaged R0 = 1.5"]


def test_season_shades_the_days_without_recovery(ax):
    sn.plots.season(SIS, {"dip": 2.0}, ax=ax)
    shaded = ax.collections[0].get_paths()[0].vertices[:, 0]
    assert (shaded.min(), shaded.max()) == (122, 243)  # where the cosine is below −½
    assert ax.get_yscale() == "log"
    assert np.isfinite(ax.get_ylim()).all()


def test_sensitivity_keeps_the_largest(ax):
    sn.plots.sensitivity({"a": 0.1, "b": np.array([0.5, -2.0])}, top=2, ax=ax)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["b[1]", "b[0]"]
    assert [bar.get_width() for bar in ax.patches] == [-2.0, 0.5]
    assert "2 of 3" in ax.get_xlabel()


def test_a_sweep_marks_its_threshold_despite_disorder_and_failures(ax):
    beta = np.array([0.5, 0.1, 0.3, 0.4])
    r0 = np.where(beta == 0.4, np.nan, beta / 0.2)
    sn.plots.sweep(Sweep({"beta": beta}, r0, r0), SIS, ax=ax)
    assert legend(ax) == ["R0", "R0 = 1 near 0.2"]
    assert ax.get_xlabel() == "beta (1/day)"


def test_a_map_has_its_contour_where_r0_is_1(ax):
    x, y = np.linspace(0.1, 1, 7), np.geomspace(0.01, 1, 5)
    r0 = x[:, None] / (2 * y)
    sn.plots.sweep(Sweep({"beta": x, "gamma": y}, r0, r0), ax=ax)
    contour = ax.collections[-1].get_paths()[0].vertices
    on_grid = contour[np.isin(contour[:, 1], y)]
    assert len(on_grid)
    np.testing.assert_allclose(on_grid[:, 0], 2 * on_grid[:, 1])
    assert (ax.get_xscale(), ax.get_yscale()) == ("linear", "log")


def test_eigenvalues_are_told_apart_and_all_in_view(ax):
    values = np.array([0.5, 1e-17, -1e-5 + 0.01j, -1e-5 - 0.01j, -4e3])
    drawn = lines(sn.plots.spectrum(Equilibrium({}, None, values, False, 1, ()), ax=ax))
    assert list(drawn["grows"].get_xdata()) == [0.5]
    assert list(drawn["conserved total"].get_xdata()) == [1e-17]
    assert ax.get_xscale() == "symlog"
    assert ax.get_xlim()[0] < -4e3 < 0.5 < ax.get_xlim()[1]


@pytest.mark.parametrize("largest", [-1.2, 1e40])
def test_multipliers_outside_the_unit_circle_grow(ax, largest):
    drawn = lines(sn.plots.spectrum(Monodromy(None, np.array([largest, 0.9]), 0, ()), ax=ax))
    assert list(drawn["grows"].get_xdata()) == [largest]
    np.testing.assert_allclose(np.hypot(*drawn["unit circle"].get_data()), 1)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("thermal", "by I_h"),
        ("lifecycle", "by I_h, R_h"),
        ("migration", "by I_H"),
        ("density", "by E_v, I_v"),
    ],
)
def test_diagrams_show_every_flow_and_no_labels_overlap(name, cause):
    model = getattr(sn.models, name)()
    ax = sn.plots.flow_diagram(model)
    ax.figure.canvas.draw()
    boxes = [text.get_window_extent() for text in ax.texts if text.get_text()]
    plt.close(ax.figure)
    arrows = [patch for patch in ax.patches if isinstance(patch, FancyArrowPatch)]
    width = {flow: a.get_linewidth() for a in arrows for flow in a.get_gid().split(",")}
    assert set(width) == set(model.flow_names)
    assert width["infection"] > 2 * width["onset"]
    assert {*model.states, cause} <= {text.get_text() for text in ax.texts}
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


def odd_flows(t, y, p, env):
    return {BAD_MATH: sn.Infection(None, BAD_MATH, env.temperature * y[BAD_MATH])}


@pytest.mark.parametrize(
    "draw",
    [
        lambda ax: sn.plots.trajectory(run(**{BAD_MATH: DAYS, "S": DAYS}), ax=ax),
        lambda ax: sn.plots.sensitivity({BAD_MATH: 1.0}, ax=ax),
        lambda ax: sn.plots.sweep(Sweep({BAD_MATH: DAYS}, DAYS, DAYS), ax=ax),
        lambda ax: sn.plots.flow_diagram(sn.Model(odd_flows, {BAD_MATH: [1, 2]}, BAD_MATH), ax=ax),
    ],
)
def test_names_are_shown_as_typed(ax, draw):
    svg = io.StringIO()
    with plt.rc_context({"svg.fonttype": "none"}):
        draw(ax).figure.savefig(svg, format="svg")
    assert BAD_MATH in svg.getvalue()


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda ax: sn.plots.trajectory(run(I_h=DAYS), "I_H", ax=ax), "Did you mean 'I_h'"),
        (lambda ax: sn.plots.trajectory(run(np.ones((2, 3))), ax=ax), "batch"),
        (lambda ax: sn.plots.trajectory(run(I=DAYS), ax=[ax]), "one matplotlib Axes"),
        (lambda ax: sn.plots.orbit(run(I=DAYS), ax=ax), "periodic_orbit"),
        (lambda ax: sn.plots.sensitivity(SIS, ax=ax), "result of sensitivity"),
        (lambda ax: sn.plots.rates(SIS, names="bta", ax=ax), "Did you mean 'beta'"),
        (lambda ax: sn.plots.rates(SIS, {"beta": np.nan}, ax=ax), "NaN"),
    ],
)
def test_mistakes_get_a_message(ax, draw, message):
    with pytest.raises(sn.InputError, match=message):
        draw(ax)
