import numpy as np
import pytest
from support import SIRS, monthly_cases

import fitting


@pytest.fixture(scope="session")
def cases():
    return monthly_cases(np.random.default_rng(1))


@pytest.fixture(scope="session")
def fit(cases):
    return fitting.fit(SIRS, cases, free=["beta", "eps", "reporting"], start="initial", starts=3)
