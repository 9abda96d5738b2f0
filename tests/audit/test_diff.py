import hashlib
import json

import pytest

from tests.audit.forgery import VERSION_1, altered, files_in, forged
from trialgap.audit.manifest import ArchiveError

FILES = files_in(VERSION_1)
DATA = json.loads(FILES["manifest.json"])["data"][0]


def test_shows_changed_data_and_software(command, tmp_path):
    versions = json.dumps(json.loads(FILES["versions.json"]) | {"scipy": "99"}).encode()
    changes = {DATA["entry"]: b"new", "versions.json": versions, "source/Snakefile": b""}
    shown = command("diff", VERSION_1, forged(VERSION_1, tmp_path / "a.zip", changes)).stdout
    assert f'synthetic.csv: "{DATA["sha256"]}" -> "{hashlib.sha256(b"new").hexdigest()}"' in shown
    assert ' -> "99"' in shown
    assert "source files that differ: 'Snakefile'" in shown
    assert "Settings: the same." in shown


def test_a_file_that_only_moved_is_the_same_data(command, tmp_path):
    moved = forged(VERSION_1, tmp_path / "a.zip", {}, data=[DATA | {"path": "elsewhere.csv"}])
    assert "Data: the same." in command("diff", VERSION_1, moved).stdout


def test_an_altered_archive_is_refused(command, tmp_path):
    broken = altered(VERSION_1, tmp_path / "a.zip", {"settings.json": b"{}"})
    with pytest.raises(ArchiveError, match=r"does not match its manifest.*settings\.json"):
        command("diff", VERSION_1, broken)


@pytest.mark.parametrize("is_same", [True, False])
def test_a_withheld_table_is_compared_by_its_hash(command, tmp_path, is_same):
    name = "reports/estimates.csv"
    digest = hashlib.sha256(FILES[name] if is_same else b"other").hexdigest()
    bare = forged(VERSION_1, tmp_path / "a.zip", {name: None}, withheld={name: digest})
    said = f"estimates.csv: withheld from {bare}; by its hash, {'' if is_same else 'not '}the same"
    assert said in command("diff", VERSION_1, bare).stdout
    assert said in command("diff", bare, VERSION_1).stdout
    assert (
        "withheld from both archives; by its hash, the same" in command("diff", bare, bare).stdout
    )
