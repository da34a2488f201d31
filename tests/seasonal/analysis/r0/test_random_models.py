"""A few of the experiment's random models. All are of one family, which is compiled once."""

import pytest

from experiments import random_models

SEEDS = [s for s in (*range(0, 160, 4), 692) if random_models.draw(s)[1]["transfers"].max() < 1]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_model_is_right_or_its_mistake_is_named(seed):
    row = random_models.trial(seed, check_reference=seed == SEEDS[0])
    assert row["verdict"] == ("refused" if row["mistake"] else "right"), row
    assert row.get("reference error", 0) < 1e-8
