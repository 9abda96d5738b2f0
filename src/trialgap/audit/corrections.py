"""Every change to a released number. `make docs` shows both lists in docs/corrections.md.

Add an entry with the change itself, and make its tests as narrow as the fault: a replay accepts
whatever they cover. Never rename or remove one.
"""

from trialgap.audit.revisions import ChangedDefault, Correction

CORRECTIONS: list[Correction] = []

CHANGED_DEFAULTS: list[ChangedDefault] = []
