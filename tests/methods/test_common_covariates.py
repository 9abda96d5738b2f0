"""Awkward covariates, under every method that takes them."""

import re

import numpy as np
from numpy.testing import assert_allclose

from tests.methods.common_cases import SCORES, SUBJECTS, SUCCESSES
from tests.methods.common_checks import (
    adjusted,
    assert_same,
    assert_same_but_for_chance,
    cases,
    compared,
    estimates,
    notes,
)

with_covariates = cases(given=lambda case: case.settings().covariates)


@with_covariates
def test_a_covariate_that_repeats_another_or_is_constant_is_dropped_with_a_note(case):
    frame = SUBJECTS.assign(twice=2 * SUBJECTS.x, same=1.0)
    view = case.run(
        frame, covariates=[*case.settings().covariates, "twice", "same"], **adjusted(case)
    )
    assert_same(estimates(view), estimates(case.run(**adjusted(case))))
    assert re.search(r"'twice'[^.]*'same'[^.]* constant or follows from", notes(view))


def without_outcomes(who):
    frame = SUBJECTS.copy()
    frame.loc[who, [*SCORES, *SUCCESSES]] = np.nan
    frame.loc[who, ["followed", "time", "had", "count"]] = 0
    frame.loc[who, ["onset", "why", "why_lost"]] = None
    return frame


@with_covariates
def test_a_level_without_outcomes_is_no_obstacle_wherever_it_sorts(case):
    lost, found = SUBJECTS.index < 3, []
    for level in ("a", "z"):
        frame = without_outcomes(lost).assign(site=SUBJECTS.site.mask(lost, level))
        found.append(estimates(case.run(frame, covariates=["x", "site"], **adjusted(case))))
    assert np.isfinite(found[0].se).all()
    assert_same_but_for_chance(*found)


def resamples_covariates(case):
    scored = case.kind in ("continuous", "binary")
    return scored and case.settings().covariates and "bootstrap" in case.fields


def with_a_rare_level(name):
    rare = SUBJECTS.groupby(["arm", SUBJECTS.y3.notna()]).cumcount() < 2
    return SUBJECTS.assign(site=SUBJECTS.site.mask(rare, name))


def resampling_sites(case):
    own = {
        "conditional_mean": {"resampling": "bootstrap", "assumptions": ["mar", "placebo_washout"]},
        "nonignorable": {
            "variance": "bootstrap",
            "gamma": 0.05,
            "instruments": [],
            "tolerated_failures": 0.9,
        },
    }
    return {"covariates": ["x", "site"], **adjusted(case), **own.get(case.method, {})}


@cases(given=lambda case: resamples_covariates(case) and case.method != "tsiatis")
def test_a_level_that_resamples_lose_in_an_arm_may_sort_anywhere(case):
    """Not so under forward selection, whose candidates are differences from the first level."""
    views = (case.run(with_a_rare_level(name), **resampling_sites(case)) for name in "az")
    assert_same(*map(estimates, views))


@cases(given=resamples_covariates)
def test_rounding_decides_nothing_where_resamples_lose_a_level(case):
    frame = with_a_rare_level("a")
    first, rescaled = (
        estimates(case.run(one, **resampling_sites(case)))
        for one in (frame, frame.assign(x=3 * frame.x))
    )
    assert_allclose(first.se, rescaled.se, rtol=1e-7)


@with_covariates
def test_the_indicator_of_a_dropouts_missing_covariate_is_no_obstacle(case):
    lost = SUBJECTS.index == 1
    frame = without_outcomes(lost)
    filled = frame.assign(x=frame.x.mask(lost, frame.x[~lost].mean()))
    gap = {"missing_covariates": "mean_and_indicator"}
    view = case.run(frame.assign(x=frame.x.mask(lost)), gap, **adjusted(case))
    found, expected = estimates(view), estimates(case.run(filled, **adjusted(case)))
    assert np.isfinite(found.se).all()
    # A method that gives the subject a value fits the indicator, which amounts to leaving them out.
    assert (compared(found.estimate - expected.estimate).abs() < compared(expected.se) / 2).all()
