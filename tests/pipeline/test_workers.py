"""Workers, with and without `fork`, running made-up scripts from a copy of the package."""

import os
import shutil
import signal
import subprocess
import sys
import time

import pytest
from filelock import FileLock

from trialgap.core.bundled import PACKAGE

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the tests send POSIX signals")

JOB = """
import os, sys, time
from pathlib import Path
from filelock import FileLock
from trialgap.pipeline.running import running_job
import trialgap.early

with running_job() as (job, folder):
    import trialgap.late
    exec(job.settings["do"])
    (folder / "value").write_text(f"{trialgap.early.VALUE} {trialgap.late.VALUE}")
"""
# Stands for Snakemake. Its jobs are those of `run(name, what to do)`.
RUN = """
import os, sys
from pathlib import Path
from trialgap.core.errors import TrialgapError
from trialgap.pipeline.fingerprint import fingerprint
from trialgap.pipeline.job import Job
from trialgap.pipeline.request_files import write_requests
from trialgap.pipeline.worker_pool import workers_in

code = fingerprint("job")

def run(name, do=""):
    job = Job("job", name, Path("results", name), {"do": do}, code, {})
    write_requests(Path(), [job.spec])
    try:
        workers_in(Path()).run_job(job)
    except TrialgapError:
        pass
"""


class Folder:
    def __init__(self, path, forks):
        self.path, self.package = path, path / "library" / "trialgap"
        for part in ("core", "config", "pipeline"):
            shutil.copytree(PACKAGE / part, self.package / part)
        scripts = self.package / "resources" / "workflow" / "scripts"
        scripts.mkdir(parents=True)
        (scripts / "job.py").write_text(JOB)
        (self.package / "templates").mkdir()
        for name in ("__init__.py", "early.py", "late.py", "templates/page.css"):
            (self.package / name).write_text("VALUE = 1\n")
        if not forks:
            (self.package.parent / "sitecustomize.py").write_text("import os\ndel os.fork\n")

    def start(self, steps):
        environment = os.environ | {"PYTHONPATH": str(self.package.parent)}
        return subprocess.Popen(
            [sys.executable, "-c", RUN + steps],
            cwd=self.path,
            env=environment,
            start_new_session=True,
            # A test run in the background passes on "ignore Ctrl-C" otherwise.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )

    def start_long_job(self, first=""):
        """The run, and the IDs of its job's process and of that one's parent."""
        waits = (
            "lock = FileLock('busy'); lock.acquire();"
            "Path('ids').write_text(f'{os.getpid()} {os.getppid()}'); time.sleep(600)"
        )
        run, ids = self.start(f"{first}\nrun('a', {waits!r})"), self.path / "ids"
        while not (ids.exists() and ids.read_text()):
            assert run.poll() is None
            time.sleep(0.01)
        return run, *map(int, ids.read_text().split())

    def run(self, steps):
        assert self.start(steps).wait() == 0

    def values(self):
        return {file.parent.name: file.read_text() for file in self.path.glob("results/*/value")}

    def log(self, name):
        return (self.path / "results" / "logs" / f"{name}.log").read_text()


@pytest.fixture(params=[True, False], ids=["fork", "no fork"])
def folder(request, tmp_path):
    return Folder(tmp_path, request.param)


def test_imports_are_paid_for_once_and_each_job_has_its_own_log(folder):
    with (folder.package / "early.py").open("a") as file:
        file.write("with open('loads', 'a') as file: file.write('x')\n")
    folder.run("for name in 'abc': run(name, 'os.write(2, job.name.encode() * 9)')")
    assert folder.values() == dict.fromkeys("abc", "1 1")
    assert (folder.path / "loads").read_text() == "x"
    assert [name for name in "abc" if "b" * 9 in folder.log(name)] == ["b"]


@pytest.mark.parametrize("end", ["1 / 0", "os._exit(0)", "os.kill(os.getpid(), 9)"])
def test_job_that_fails_or_dies_spoils_no_other(folder, end):
    folder.run(f"run('a', 'trialgap.early.VALUE = 2; {end}'); run('b')")
    assert folder.values() == {"b": "1 1"}


@pytest.mark.parametrize(
    "file", ["early.py", "late.py", "templates/page.css", "resources/workflow/scripts/job.py"]
)
def test_source_that_changes_after_its_fingerprint_is_not_recorded(folder, file):
    folder.run(
        f"print('VALUE = 22', file=open('library/trialgap/{file}', 'a'), flush=True); run('a')"
    )
    assert not folder.values()
    assert f"{file} changed during the run. Run again." in folder.log("a")


def test_module_that_changes_once_loaded_goes_on_as_it_was(folder):
    folder.run("run('a'); Path('library/trialgap/early.py').write_text('VALUE = 22'); run('b')")
    assert folder.values() == {"a": "1 1", "b": "1 1"}


@pytest.mark.parametrize("victim", ["run", "worker"])
def test_killing_one_process_leaves_no_other_behind(folder, victim):
    run, job, parent = folder.start_long_job()
    worker = job if parent == run.pid else parent
    os.kill(run.pid if victim == "run" else worker, signal.SIGKILL)
    run.wait(60)
    with FileLock(folder.path / "busy", timeout=60):  # which the job holds for as long as it lives
        assert not folder.values()


def test_job_that_is_interrupted_says_so_in_its_log(folder):
    # Snakemake, too, goes on waiting for its jobs.
    run, _, _ = folder.start_long_job("import signal; signal.signal(2, lambda *_: None)")
    os.killpg(run.pid, signal.SIGINT)
    run.wait(60)
    assert folder.log("a").endswith("KeyboardInterrupt\n")
