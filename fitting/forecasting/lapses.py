"""Find the rows in which reporting lapsed, so that a forecast does not take them for a fall."""

import numpy as np

from .process import Process, Settings

TAILS = 5.0  # degrees of freedom of an ordinary error
_LONGEST = 0.2  # years: two months
_LAPSE, _SLIP = 0.01, 0.001  # the chances of a lapse, and of one row entered far too high
_MOST = 0.08  # of the rows
VOUCHED = 0.99  # years before the last row, in which a fall that is said to be real may have begun


def _student(x: np.ndarray, tails: float, variance: np.ndarray) -> np.ndarray:
    """The density, but for a factor that hardly depends on the tails."""
    return (1 + x**2 / (variance * tails)) ** (-(tails + 1) / 2) / np.sqrt(variance)


def _likeliest(process: Process, settings: Settings, until: float) -> tuple[np.ndarray, float]:
    """The run of rows that most looks shifted against all the others, and the odds that it is.

    Rows after the time `until` are above suspicion.
    """
    precision, years = process.precision(settings), process.years
    n, pulls = len(years), np.append(0.0, np.cumsum(precision @ process.z))
    blocks = np.pad(precision.cumsum(0).cumsum(1), (1, 0))
    spacing = np.median(np.diff(years))
    runs = [
        (a, a + k) for k in range(1, max(1, int(_LONGEST / spacing)) + 1) for a in range(n - k + 1)
    ]
    a, b = np.transpose(runs)
    variance = 1 / np.maximum(blocks[b, b] - 2 * blocks[a, b] + blocks[a, a], 1e-9)
    shift, length = (pulls[b] - pulls[a]) * variance, b - a
    lapse = _LAPSE / length * (shift < -0.5) * _student(shift + 1.5, 3.0, 1 + variance)
    # A leap in the last row may be the start of an outbreak, which must never be explained away.
    slip = _SLIP * ((length == 1) & (b < n) & (shift > 1)) * _student(shift - 2, 3.0, 1 + variance)
    # The odds rank runs that overlap poorly, since heavy tails forgive a shift that is half found.
    odds = (lapse + slip) / _student(shift, TAILS, variance * (TAILS - 2) / TAILS)
    odds *= shift**2 > 36 * process.noise[a]  # small counts fall far in logarithms by chance
    odds *= years[b - 1] <= until
    best = np.argmax(np.where(odds > min(1.0, odds.max()) / 2, shift**2 / variance, -1.0))
    return np.arange(a[best], b[best]), float(odds[best])


def lapses(
    process: Process, settings: Settings, fall_is_real: bool
) -> tuple[np.ndarray, np.ndarray, float]:
    """The rows to leave out, any last rows that are in doubt, and the chance that those lapsed.

    Until later rows are in, nothing can prove that a fall at the very end is not real. If the user
    says that it is real, all of the last year is believed: the first months of a long fall could
    pass for a lapse too.
    """
    n, until = len(process.z), process.years[-1] - VOUCHED * fall_is_real
    dropped, doubted, chance = np.zeros(n, bool), np.zeros(n, bool), 0.0
    while n > 6 and np.sum(dropped | doubted) < max(_MOST * n, 2):
        kept = np.flatnonzero(~dropped & ~doubted)
        run, odds = _likeliest(process.take(kept), settings, until)
        if kept[run[-1]] == n - 1 and odds > 0.1:
            doubted[kept[run]], chance = True, min(odds / (1 + odds), 0.9)
        elif odds > 1:
            dropped[kept[run]] = True
        else:
            break
    return dropped, doubted, chance
