import ast
import subprocess
import sys
from importlib import metadata

import pytest
import yaml

from tests.end_to_end.project import Project
from trialgap.config.analyses import settings_classes
from trialgap.core.errors import DataError
from trialgap.pipeline import fingerprint
from trialgap.pipeline.fingerprint import script_of
from trialgap.pipeline.schedule import load_schedule
from trialgap.pipeline.slugs import slug


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path / "trial")


def digests(project):
    project.config.write_text(yaml.safe_dump(project.plan))
    return {job.title: job.digest for job in load_schedule(project.config).jobs.values()}


def changed(before, after):
    return {title for title in before if before[title] != after[title]}


def test_swapping_two_values_is_noticed(project):
    before = digests(project)
    project.plan["analyses"]["imputed"].update(imputations=40, bootstrap=20)
    assert "fit imputed" in changed(before, digests(project))


def test_spelling_out_a_default_changes_nothing(project):
    before = digests(project)
    project.plan["analyses"]["imputed"].update(adjust="ancova", model={"reml": True})
    assert digests(project) == before


def test_library_upgrade_reaches_the_stages_that_import_it(project, monkeypatch):
    before = digests(project)
    version = fingerprint._version
    monkeypatch.setattr(fingerprint, "_version", lambda n: "0" if n == "jinja2" else version(n))
    fingerprint.fingerprint.cache_clear()
    after = digests(project)
    fingerprint.fingerprint.cache_clear()
    assert changed(before, after) == {"report"}


def test_every_imported_library_has_a_version_to_fingerprint():
    methods = [
        f"trialgap.methods.{m}" for c in settings_classes().values() for m in c.modules.values()
    ]
    for script in script_of("fit").parent.glob("*.py"):
        for library in fingerprint.imported_by(script, methods)[1]:
            assert fingerprint._version(library) != "absent", library
    assert fingerprint._version("numpy") == metadata.version("numpy")


def test_fingerprint_covers_every_module_that_python_loads_for_a_method():
    method = "trialgap.methods.normal.distributional"
    show = f"import sys, {method}; print(*(m.__file__ for n, m in sys.modules.items() "
    show += "if n.startswith('trialgap')), sep='\\n')"
    loaded = subprocess.check_output([sys.executable, "-c", show], text=True).splitlines()
    covered = fingerprint.imported_by(script_of("fit"), [method])[0]
    assert set(loaded) <= set(map(str, covered))
    assert not [file for file in covered if file.parent.name in ("reporting", "hypotheses")]


def test_fingerprint_finds_every_import_that_pythons_parser_finds():
    for file in [*fingerprint.PACKAGE.rglob("*.py"), *script_of("fit").parent.glob("*.py")]:
        tree = ast.parse(file.read_bytes())
        tree.body = [n for n in tree.body if not ast.unparse(n).startswith("if TYPE_CHECKING")]
        expected = {
            ".".join(filter(None, [getattr(node, "module", ""), alias.name]))
            for node in ast.walk(tree)
            if isinstance(node, ast.Import | ast.ImportFrom)
            for alias in node.names
        }
        assert set(fingerprint._imports(file)) == expected, file


def test_absent_data_file_is_refused_before_any_job(project):
    (project.folder / "one.csv").unlink()
    with pytest.raises(DataError, match=r"trials\.one: there is no data file .*one\.csv"):
        digests(project)


def test_names_become_distinct_safe_folders():
    names = ["main", "Main", "a b", "a_b", "../up", "<b>", "主"]
    folders = [slug(name) for name in names]
    assert len({folder.lower() for folder in folders}) == len(names)
    assert all(folder.replace("-", "").replace("_", "").isalnum() for folder in folders)
