"""Beside rbmi, mmrm and mice. Our times are of `trialgap.analyse`, from DataFrame to tables."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pandas as pd

import trialgap
from benchmarks import trials
from benchmarks.measuring import Line, data_file, differences, run_r, speed_up, timed
from benchmarks.reruns import run_from_cold, write_plan
from trialgap.analysis.whole_analysis import run_analysis
from trialgap.config.analyses import parse_analysis
from trialgap.config.analyses.model_settings import ModelSettings
from trialgap.config.base import Stage
from trialgap.config.trial_settings import TrialSettings
from trialgap.core.record import ArmEstimates
from trialgap.core.trial import Trial
from trialgap.estimation.monte_carlo import monte_carlo_error
from trialgap.ingest import trial_from_frame
from trialgap.methods.context import Context
from trialgap.methods.normal.fitted_model import fit_model
from trialgap.models.mmrm import infer_contrasts

# R's optimiser stops at about 1e-4.
_DETERMINISTIC = 1e-3
# Two independent runs differ by √2 Monte Carlo errors; allow three times that.
_RANDOM = 3 * 2**0.5
_ANSWER = ["estimate", "se"]


def conditional_mean(folder: Path) -> Iterator[Line]:
    path = data_file(folder, "antidepressant.csv")
    data = pd.read_csv(path)
    theirs = run_r("rbmi", data, "jackknife", "MAR", "JR", "CR", "CIR", "LMCF")
    work = "antidepressant.csv, conditional mean, jackknife, five assumptions"
    yield _compare(work, data, trials.ANTIDEPRESSANT, trials.CONDITIONAL_MEAN, "rbmi", theirs, 200)

    with tempfile.TemporaryDirectory() as scratch:
        trial = {**trials.ANTIDEPRESSANT, "path": str(path)}
        plan = write_plan(Path(scratch), trial, {"main": trials.CONDITIONAL_MEAN})
        ours, _ = timed(lambda: run_from_cold(plan), repeats=3)
        found = pd.read_csv(plan.parent / "reports" / "estimates.csv").dropna(subset="versus")
    gap = found[_ANSWER].to_numpy() - theirs[_ANSWER].to_numpy()
    work = "The same: the whole pipeline from cold, report included"
    yield speed_up(work, ours, "rbmi", theirs.seconds[0], 10, gap, _DETERMINISTIC)


def multiple_imputation(folder: Path) -> Iterator[Line]:
    data = pd.read_csv(data_file(folder, "antidepressant.csv"))
    theirs = run_r("rbmi", data, "bayes", "MAR", "JR")
    analysis = {
        "method": "multiple_imputation",
        "covariates": ["BASVAL"],
        "assumptions": ["mar", "jump_to_reference"],
        "imputations": 500,
    }
    work = "antidepressant.csv, 500 imputations, two assumptions"
    yield _compare(work, data, trials.ANTIDEPRESSANT, analysis, "rbmi", theirs, 100)


def mmrm(folder: Path) -> Iterator[Line]:
    names = {"USUBJID": "id", "ARMCD": "arm", "AVISIT": "visit", "FEV1": "y"}
    fev = pd.read_csv(data_file(folder, "fev.csv"))[[*names, "RACE", "SEX"]].rename(columns=names)
    many_visits = trials.longitudinal(50, visits=11, arms=4)
    for work, data, terms, target in [
        ("MMRM, Satterthwaite df, fev.csv", fev, ["arm*visit", "RACE", "SEX"], 5),
        ("MMRM, 11 visits, 50 subjects, 4 arms", many_visits, ["arm*visit", "x"], 10),
    ]:
        theirs = run_r("mmrm", data, " + ".join(terms), "5")
        trial = {**trials.LONG, "control": data.arm.min()}
        analysis = {"method": "mmrm", "model": {"terms": terms}}
        yield _compare(work, data, trial, analysis, "mmrm", theirs, target)

        loaded = trial_from_frame(data, TrialSettings.model_validate(trial))
        ours, found = timed(partial(_fit_and_contrast, loaded, ModelSettings(terms=terms)))
        gap = found - theirs[_ANSWER].to_numpy()
        work = "The same: only the design, the fit and one contrast, as R is asked for"
        yield speed_up(work, ours, "mmrm", theirs.seconds[0], target, gap, _DETERMINISTIC)


def _fit_and_contrast(trial: Trial, settings: ModelSettings) -> tuple[float, float]:
    model = fit_model(trial, settings, [])
    contrast = model.mean.design(1)[:1, -1] - model.mean.design(0)[:1, -1]
    (found,) = infer_contrasts(model.fit, [contrast])
    return found.estimates[0], found.covariance[0, 0] ** 0.5


def two_stage(_: Path) -> Iterator[Line]:
    """With multipliers of 1, so that both programs assume MAR."""
    data = trials.binary(1000)
    analysis = {
        "method": "two_stage",
        "covariates": ["x", "z"],
        "multiplier": {"B": {"mean": 1, "sd": 0}},
        "interval": "wald",
        "tipping_point": False,
    }
    work = "Two-stage, 100 × 2, 500 subjects per arm"
    theirs = run_r("mice", data)
    yield _compare(work, data, trials.BINARY, analysis, "mice", theirs, 100)

    loaded = trial_from_frame(data, TrialSettings.model_validate(trials.BINARY))
    context = Context("main", 1, loaded, parse_analysis(analysis))
    ours, output = timed(partial(run_analysis, context, until=Stage.ESTIMATE))
    (record,) = output.estimates.values()

    def answer(record: ArmEstimates) -> tuple[float, float]:
        found = record.contrast(record.difference_weights(1, 0))
        return found.estimate, found.se

    gap = answer(record) - theirs[_ANSWER].to_numpy()
    allowed = _RANDOM * monte_carlo_error(record, answer)[0]
    work = "The same: only fitting, imputing and pooling, as R is asked for"
    yield speed_up(work, ours, "mice", theirs.seconds[0], 100, gap, allowed)


def _compare(
    work: str,
    data: pd.DataFrame,
    trial: dict,
    analysis: dict,
    peer: str,
    theirs: pd.DataFrame,
    target: int,
) -> Line:
    ours, results = timed(lambda: trialgap.analyse(data, trial, {"main": analysis}))
    found = differences(results).head(len(theirs))
    gap = found[_ANSWER].to_numpy() - theirs[_ANSWER].to_numpy()
    random = found.estimate_mc_se.max()
    allowed = _RANDOM * random if random > 0 else _DETERMINISTIC
    return speed_up(
        work, ours, f"{peer} {theirs.version[0]}", theirs.seconds[0], target, gap, allowed
    )
