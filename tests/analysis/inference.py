"""Inference on a made-up record, under a finished analysis's settings."""

from trialgap.analysis.comparisons import infer, one_arm, two_arms


def difference(view, record, arm, versus):
    trial, (target,) = view.trial, view.earlier.estimates
    if versus is None:
        return infer(view, target, one_arm(trial, arm), record)
    return infer(view, target, two_arms(trial, arm, versus, "difference"), record)
