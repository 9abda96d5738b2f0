from itertools import product

import numpy as np
import statsmodels.api as sm
from scipy.optimize import minimize
from scipy.special import expit
from statsmodels.tools.numdiff import approx_hess

from trialgap.imputation.logistic_chain import LogisticChain
from trialgap.imputation.penalised_logistic import bootstrap


def test_one_visit_is_close_to_maximum_likelihood():
    rng = np.random.default_rng(1)
    design = np.column_stack([np.ones(3000), rng.normal(50, 10, 3000)])
    outcome = (rng.random(3000) < expit(design @ [-2, 0.05])).astype(float)
    outcome[:500] = np.nan
    (link,) = LogisticChain(design, outcome[:, None]).links()
    expected = sm.Logit(outcome[500:], design[500:]).fit(disp=0)
    np.testing.assert_allclose(link.coefficients, expected.params, rtol=3e-3)
    np.testing.assert_allclose(link.se, expected.bse, rtol=3e-3)


def test_gaps_are_summed_over_as_in_the_observed_data_likelihood():
    rng = np.random.default_rng(2)
    size = 4000
    first = rng.random(size) < 0.4
    outcomes = np.column_stack([first, rng.random(size) < expit(-1 + 2 * first)]).astype(float)
    outcomes[rng.random(size) < 0.2 + 0.4 * outcomes[:, 1], 0] = np.nan
    outcomes[rng.random(size) < 0.2, 1] = np.nan
    patterns, counts = np.unique(np.nan_to_num(outcomes, nan=2), axis=0, return_counts=True)

    def deviance(values):
        likelihoods = np.zeros(len(patterns))
        for a, b in product((0, 1), repeat=2):
            joint = expit((2 * a - 1) * values[0]) * expit(
                (2 * b - 1) * (values[1] + values[2] * a)
            )
            likelihoods += joint * ((patterns == [a, b]) | (patterns == 2)).all(axis=1)
        return -counts @ np.log(likelihoods)

    expected = minimize(deviance, np.zeros(3)).x
    chain = LogisticChain(np.ones((size, 1)), outcomes)
    links = chain.links()
    np.testing.assert_allclose(np.r_[*(link.coefficients for link in links)], expected, atol=0.01)
    information = approx_hess(expected, deviance)
    given_the_first = np.linalg.inv(information[1:, 1:]).diagonal()
    np.testing.assert_allclose(links[1].se ** 2, given_the_first, rtol=0.01)
    drawn = np.hstack(bootstrap(chain.refitted, size, 600, rng))
    spread = np.sqrt(np.linalg.inv(information).diagonal())
    np.testing.assert_allclose(drawn.std(axis=0), spread, rtol=0.1)
