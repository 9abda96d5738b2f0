"""Guess the plan of a file. An ADaM table gets an endpoint for each parameter."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from trialgap.config.base import Filter
from trialgap.config.trial_settings import Source
from trialgap.core.errors import DataError, listing
from trialgap.core.labels import as_label
from trialgap.ingest.guess import Guess, first_match, guess_from_table
from trialgap.ingest.readers import read_table
from trialgap.ingest.roster import matching_rows
from trialgap.ingest.table import Table

_POPULATION_FLAGS = ["ittfl", "fasfl", "randfl"]
# A unit, where "(11)" or "(Total)" would be part of the name.
_WITH_UNIT = re.compile(
    r"(.+?) ?\(([^()]*[/%][^()]*|[mcµunpfk]?(?:g|m|l|s|sec|mol)|mmHg|bpm|°?[CF]|lbs?|in|min|"
    r"points|letters|days|m\^?2)\)",
    re.I,
)
_OF_THE_TRIAL = ("subject", "arm", "control")
_OF_EACH_ENDPOINT = ("label", "unit", "better", "success", "time_to_event")


def guess_trial(source: Source, folder: Path, parameters: Sequence[str] = ()) -> Guess:
    """`parameters` are the PARAMCDs to draft; by default, all."""
    table = read_table(source, folder)
    usable = {name: cells for name, cells in table.columns.items() if not cells.problem}
    table = replace(table, columns=usable)
    trial = Guess(source.model_dump(exclude_defaults=True))
    listed = _subject_table(table, source, folder, trial)
    name = table.find("PARAMCD")
    codes = table.columns[name].levels()[1] if name else ()
    if parameters:
        codes = _chosen(parameters, codes, source)
    if name is None or len(codes) < 2:
        only = _parameter(table, {name: [*codes]} if name and codes else {}, listed)
        return Guess(trial.settings | only.settings, trial.doubts | only.doubts, only.covariates)
    trial.endpoints = {code: _parameter(table, {name: [code]}, listed) for code in codes}
    _lift_shared_keys(trial)
    return trial


def _chosen(parameters: Sequence[str], codes: Sequence[str], source: Source) -> tuple[str, ...]:
    spelt = {code.casefold(): code for code in codes}
    if unknown := [one for one in parameters if one.casefold() not in spelt]:
        remedy = f"Choose from {', '.join(codes)}" if codes else "Leave out --parameter"
        raise DataError(f"{source.path} has no PARAMCD {listing(unknown)}. {remedy}.")
    return tuple(dict.fromkeys(spelt[one.casefold()] for one in parameters))


def _subject_table(table: Table, source: Source, folder: Path, guess: Guess) -> Table | None:
    """The analysis population in the ADSL beside the file."""
    own = Path(source.path or "")
    adsl = own.with_stem("ADSL" if own.stem.isupper() else "adsl")
    if adsl == own or not (folder / adsl).is_file() or not table.find("USUBJID"):
        return None
    listed = read_table(Source(path=adsl.as_posix()), folder, ["USUBJID"])
    ids = [
        one.columns[name].levels()[1] for one in (table, listed) if (name := one.find("USUBJID"))
    ]
    if len(ids) < 2 or set(ids[0]).isdisjoint(ids[1]):  # it is another trial's
        return None
    flags = [name for name, cells in listed.columns.items() if cells.equal_to("Y").any()]
    flag = first_match(_POPULATION_FLAGS, flags)
    guess.settings["subject_table"] = {
        "path": adsl.as_posix(),
        "where": {flag: "Y"} if flag else {},
    }
    guess.doubts["subject_table"] = "does `where` here select the analysis population?"
    return _passing(listed, {flag: ["Y"]} if flag else {})


def _passing(table: Table, where: Filter) -> Table:
    return table.take(np.flatnonzero(matching_rows(table, where)))


def _parameter(table: Table, where: Filter, listed: Table | None) -> Guess:
    """The keys that read one parameter's observed rows."""
    guess, table = Guess(), _passing(table, where)
    if name := table.find("DTYPE"):
        kinds = table.columns[name]
        where[name] = [*kinds.levels()[1]] if kinds.filled.all() else [None]
        if kinds.filled.all():
            guess.doubts["where"] = f"every row is derived: accept {listing(where[name])}?"
        table = _passing(table, {name: where[name]})
    if (name := table.find("ANL01FL")) and table.columns[name].equal_to("Y").any():
        where[name] = ["Y"]
        table = _passing(table, {name: ["Y"]})
    for name in filter(None, map(table.find, ("ATPT", "BASETYPE"))):
        if len(kinds_of_row := table.columns[name].levels()[1]) > 1:
            where[name] = [kinds_of_row[0]]
            guess.doubts["where"] = f"choose {name} from {listing(kinds_of_row)}."
            table = _passing(table, {name: where[name]})
    if label := _only_value(table, "PARAM"):
        unit, parts = _only_value(table, "AVALU"), _WITH_UNIT.fullmatch(label)
        if parts and not unit:
            unit = parts[2]
        guess.settings["label"] = label.removesuffix(f"({unit})").strip() or label
        guess.settings |= {"unit": unit} if unit else {}
    if where:
        guess.settings["where"] = {key: v[0] if len(v) == 1 else v for key, v in where.items()}
    guess_from_table(table, listed, guess)
    if censored := table.find("CNSR"):
        _as_time_to_event(table, censored, guess)
    return guess


def _as_time_to_event(table: Table, censored: str, guess: Guess) -> None:
    for key in ("visit", "visits", "windows", "baseline", "recorded_as", "success", "better"):
        guess.settings.pop(key, None)
        guess.doubts.pop(key, None)
    guess.covariates = []
    keys: dict[str, object] = {"censored": censored}
    if time := table.find("AVAL"):
        guess.settings["outcome"] = time
        longest = np.nanmax(table.columns[time].values, initial=0.0)
        keys |= {"horizon": as_label(float(longest))} if longest > 0 else {}
    else:
        guess.settings["outcome"] = None
        guess.doubts["outcome"] = "name the column of times."
    guess.settings |= {"time_to_event": keys, "better": "higher"}
    guess.doubts["time_to_event"] = (
        "give the planned `horizon`, and mark censoring that the study itself caused, as in "
        "`administrative: {EVNTDESC: Study completion}`. All other censoring counts as dropout."
    )
    guess.doubts["better"] = "write `lower` if an early event is good, as recovery is."


def _only_value(table: Table, wanted: str) -> str | None:
    name = table.find(wanted)
    values = table.columns[name].levels()[1] if name else ()
    return values[0] if len(values) == 1 else None


def _lift_shared_keys(trial: Guess) -> None:
    """What all endpoints have in common is written once, on the trial."""
    endpoints = list(trial.endpoints.values())
    fullest = min(
        endpoints, key=lambda one: [one.settings.get(k) for k in _OF_THE_TRIAL].count(None)
    )
    filters = [where for one in endpoints if isinstance(where := one.settings["where"], dict)]
    if shared := {k: v for k, v in filters[0].items() if all((k, v) in f.items() for f in filters)}:
        trial.settings["where"] = shared
        for where in filters:
            for column in shared:
                del where[column]
    for key, value in list(fullest.settings.items()):
        is_shared = all(
            (key, value) in one.settings.items() and one.doubts.get(key) == fullest.doubts.get(key)
            for one in endpoints
        )
        if key in _OF_THE_TRIAL or (is_shared and key not in _OF_EACH_ENDPOINT):
            trial.settings[key] = value
            trial.doubts |= {key: fullest.doubts[key]} if key in fullest.doubts else {}
            for one in endpoints:
                one.settings.pop(key, None)
