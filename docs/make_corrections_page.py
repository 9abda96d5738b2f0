"""Write docs/corrections.md from the lists that a replay uses."""

from pathlib import Path

from trialgap.audit import corrections
from trialgap.audit.revisions import ESTIMATES, INTERVALS, ROWS, STANDARD_ERRORS, Correction

_START = """\
# Corrections

<!-- Made by `make docs` from src/trialgap/audit/corrections.py. Edit that, not this page. -->

Each entry is a result that an earlier release got wrong. To learn whether one touches your
analysis, run `trialgap verify study.zip --replay`: it names each analysis that changes, with the
old and new numbers. See [replaying an older archive](audit.md#replaying-an-older-archive).
"""
_DEFAULTS = """\
## Changed defaults

The earlier behaviour is still there under a key, and a replay asks for it. Add the key to an
old plan to get its old numbers from `trialgap run`.
"""
_MOVES = {
    INTERVALS: "intervals and tests",
    STANDARD_ERRORS: "standard errors, intervals and tests",
    ESTIMATES: "estimates, and all that follows from them",
    ROWS: "any result, and which rows there are",
}


def page() -> str:
    wrong = [
        (f"`{one.name}`", _methods(one.methods), one.wrong, one.affects, _effect(one))
        for one in corrections.CORRECTIONS
    ]
    defaults = [
        (_methods(one.methods), f"`{one.as_written}`", one.why)
        for one in corrections.CHANGED_DEFAULTS
    ]
    parts = [
        _START,
        _table(("Name", "Methods", "What was wrong", "Whom it affects", "What changes"), wrong),
        _DEFAULTS,
        _table(("Methods", "For the earlier behaviour", "Why it changed"), defaults),
    ]
    return "\n".join(parts)


def _methods(methods: tuple[str, ...]) -> str:
    return ", ".join(f"`{method}`" for method in methods) or "All"


def _effect(correction: Correction) -> str:
    moves = _MOVES.get(correction.moves) or ", ".join(f"`{c}`" for c in sorted(correction.moves))
    if correction.step == "calibrate":
        moves = f"in `calibrate` only: {moves}"
    text = "; or ".join(filter(None, [moves, correction.refusal and "the plan is refused"]))
    return text[0].upper() + text[1:]


def _table(header: tuple[str, ...], rows: list[tuple[str, ...]]) -> str:
    if not rows:
        return "There are none.\n"
    lines = [header, ("---",) * len(header), *rows]
    return "".join(f"| {' | '.join(c.replace('|', '&#124;') for c in line)} |\n" for line in lines)


if __name__ == "__main__":
    Path(__file__).with_name("corrections.md").write_text(page(), encoding="utf-8")
