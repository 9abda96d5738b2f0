"""The familywise error under a partial null, after imputation.

`python -m tests.analysis.test_familywise_error TRIALS` prints the figures of docs/multiplicity.md.
"""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd

from tests.analysis.dose_trial import ARMS, dose_trial
from tests.support import finished, make_trial
from trialgap.analysis.claims import claims_of
from trialgap.analysis.multiplicity import adjust
from trialgap.config.multiplicity_settings import Family

IMPUTED = {"method": "multiple_imputation", "covariates": ["start"], "imputations": 20}
ENDPOINTS = ("pain", "sleep")
CLAIMS = {
    "pain_high": {"analysis": "pain", "arm": "High"},
    "pain_low": {"analysis": "pain", "arm": "Low"},
    "sleep_high": {"analysis": "sleep", "arm": "High"},
    "sleep_low": {"analysis": "sleep", "arm": "Low"},
}
EDGES = {
    "pain_high": {"weight": 0.5, "passes_to": {"pain_low": 0.5, "sleep_high": 0.5}},
    "pain_low": {"weight": 0.5, "passes_to": {"pain_high": 0.5, "sleep_low": 0.5}},
    "sleep_high": {"passes_to": {"pain_low": 1}},
    "sleep_low": {"passes_to": {"pain_high": 1}},
}
DUNNETT = {"procedure": "dunnett", "hypotheses": {key: CLAIMS[key] for key in list(CLAIMS)[2:]}}
FAMILIES = {
    **{
        one: {"procedure": one, "hypotheses": CLAIMS}
        for one in ("fixed_sequence", "holm", "hochberg")
    },
    "graph": {
        "procedure": "graph",
        "hypotheses": {key: CLAIMS[key] | EDGES[key] for key in CLAIMS},
    },
    "dunnett": DUNNETT,
}


def outcomes(trials, procedures, alpha):
    """Only the high dose's effect on pain is real. By trial: whether a false claim was made."""
    rng, rows = np.random.default_rng(1), []
    families = {name: Family(**FAMILIES[name], alpha=alpha) for name in procedures}
    for seed in range(trials):
        data = dose_trial(rng, 40, pain=(0, 0, 1.5), sleep=(0, 0, 0))
        analyses = {name: analysed(data, name, 2 * seed + k) for k, name in enumerate(ENDPOINTS)}
        claims = claims_of(Family(**FAMILIES["holm"]), analyses)
        p_values = {key: one.decider()(one.record()).p_value for key, one in claims.items()}
        alone = [p <= alpha for key, p in p_values.items() if key != "pain_high"]
        rows.append({"each_alone": np.mean(alone), "unadjusted": any(alone)})
        for name, family in families.items():
            keys = np.array(list(family.hypotheses))
            found = adjust(family, [*map(claims.get, keys)], np.array([*map(p_values.get, keys)]))
            rows[-1][name] = found.reject[keys != "pain_high"].any()
    return pd.DataFrame(rows)


def analysed(data, endpoint, seed):
    arm, columns = data.arm[::2].map(ARMS.index), {"start": data.start[::2]}
    trial = make_trial(data[endpoint], arm, columns, arms=ARMS)
    return replace(finished(trial, seed=seed, **IMPUTED), name=endpoint)


def test_familywise_error_is_held_where_unadjusted_tests_exceed_it():
    """At a level of 20%, few trials tell the two apart."""
    trials, alpha = 120, 0.2
    rates = outcomes(trials, ["graph"], alpha).mean()
    assert 0 < rates.graph < alpha + 2 * np.sqrt(alpha * (1 - alpha) / trials) < rates.unadjusted


if __name__ == "__main__":
    found = outcomes(int(sys.argv[1]), FAMILIES, 0.025)
    print((100 * found.agg(["mean", "sem"])).T.round(2))
