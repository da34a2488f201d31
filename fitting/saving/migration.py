"""Fill in what a result of format 1 or 2 lacks. All that it holds stays as it is."""

from typing import Any

import numpy as np

from fitting.problem.verdict import Verdict

# Those formats kept their verdicts only as sentences, whose wording can no longer change.
_RELEASED_WORDS = {
    "The fit did not converge": "unfinished",
    "The model explains little": "explains_little",
    "Plain monthly means fit better": "loses_to_means",
    "The data give no population": "no_population",
    "No weather came with the cases": "default_climate",
    "The climate has no": "driver_missing",
    "out of season": "dry_season_peak",
    "unlike the other locations": "unlike_others",
    "The data conflict with the prior": "prior_conflict",
    "The fit misses the survey": "survey_missed",
    "of the fitted infections are imported": "many_imports",
}


def added_in_format_3(fields: dict[str, Any]) -> dict[str, Any]:
    """The codes of the verdicts that bear on trust, and where the estimates were taken."""
    warned = " ".join(fields["warnings"])
    has_priors = any(not np.isnan(e.prior_low) for e in fields["intervals"].values())
    centred = has_priors or fields.get("surveys") is not None or fields.get("common") is not None
    return {
        "verdicts": [Verdict(code) for words, code in _RELEASED_WORDS.items() if words in warned],
        "estimated_at": "centre" if centred and fields["converged"] else "optimum",
    }
