"""Whether a scenario takes a driver beyond the values that a fit has seen."""

from collections.abc import Iterable, Iterator

import numpy as np

from fitting.problem.verdict import Verdict, verdict
from fitting.problem.weather import means
from seasonal import Cases, Climate
from seasonal.internal import DAY

from . import thresholds


def beyond_the_data(
    fitted: Climate, cases: Cases, scenario: Climate, edges: np.ndarray | None, names: Iterable[str]
) -> Iterator[Verdict]:
    """Both are averaged over periods as long as the data's. By default those fill the scenario."""
    seen = np.append(cases.start, cases.end[-1])
    if edges is None:
        first, last = scenario.span or (seen[0], seen[0] + 365 * DAY)
        edges = np.append(np.arange(first, last, max(np.median(np.diff(seen)), DAY)), last)
    before, now = means(fitted, seen), means(scenario, edges)
    for name in (name for name in names if name in now):
        (least, most), (low, high) = ((x[name].min(), x[name].max()) for x in (before, now))
        margin = thresholds.EXTRAPOLATED * (most - least) + 1e-9 * abs(most)
        if low < least - margin or high > most + margin:
            yield verdict("extrapolated", name, low=low, high=high, least=least, most=most)
