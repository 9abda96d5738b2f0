"""What a replay found."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from trialgap.audit.agreement import Tally
from trialgap.audit.plan_parts import Part
from trialgap.audit.revisions import ChangedDefault, Correction
from trialgap.audit.tables import Change


@dataclass
class Corrected:
    """What corrections did to one analysis or simulation."""

    by: dict[str, Correction] = field(default_factory=dict)
    changes: list[tuple[str, Change]] = field(default_factory=list)
    """Each with its table's name, and once, though several files hold it."""
    refusal: str | None = None


@dataclass
class Findings:
    software: list[str]
    """How the installed software differs from that which made the archive."""
    old_defaults: Sequence[ChangedDefault] = ()
    results: Tally = field(default_factory=Tally)
    intermediates: Tally = field(default_factory=Tally)
    corrected: dict[Part, Corrected] = field(default_factory=dict)
    failures: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def add_change_of_form(self, text: str) -> None:
        """Other software may arrange things otherwise; the same software may not."""
        lines = self.notes if self.software else self.failures
        if text not in lines:  # one archived file can have several twins
            lines.append(text)

    def add_withheld(self, name: str) -> None:
        """A hash cannot tell another processor's rounding from a real difference."""
        self.notes.append(f"{name}: not bit-identical, and only its hash is archived")

    def attribute(self, part: Part, corrections: Sequence[Correction]) -> Corrected:
        corrected = self.corrected.setdefault(part, Corrected())
        corrected.by |= {correction.name: correction for correction in corrections}
        return corrected
