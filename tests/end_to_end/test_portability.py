"""The path that Windows takes, as far as another system can show it."""

import json
import os

from tests.end_to_end.project import Project
from trialgap.pipeline.slugs import slug

# Python runs this first in every process. It takes away what Windows lacks, and takes notes.
SITECUSTOMIZE = """
import json, os, signal, sys

for name in "fork forkpty killpg setsid setpgid mkfifo register_at_fork".split():
    delattr(os, name)
for name in "SIGKILL SIGHUP SIGALRM SIGUSR1 alarm".split():
    delattr(signal, name)

def note(kind, value):
    with open(os.path.join(os.path.dirname(__file__), kind), "a") as file:
        print(json.dumps(value), file=file)

def watch(event, arguments):
    if event == "subprocess.Popen" and "trialgap.pipeline" in str(arguments[1]):
        note("commands", arguments[1][1:])
    if event == "os.rename" and str(arguments[1]).endswith("job.json"):
        import threadpoolctl
        note("threads", max(pool["num_threads"] for pool in threadpoolctl.threadpool_info()))

sys.addaudithook(watch)
"""


def test_jobs_need_no_fork_and_no_long_command_and_keep_to_one_thread(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(SITECUSTOMIZE)
    project = Project(tmp_path / "R&D 100% ^ trial", analyses=["plain"])
    project.plan["title"] = 'A & B | "C" > %PATH% é 主 ' * 8000
    project.plan["analyses"] = {"aux": project.plan["analyses"]["plain"]}
    project.environment = {
        "PYTHONPATH": os.pathsep.join(filter(None, [str(tmp_path), os.getenv("PYTHONPATH")])),
        "OPENBLAS_NUM_THREADS": "2",
        "OMP_NUM_THREADS": "2",
    }
    finished = project.attempt("--cores", "1", "--", "archive")
    assert finished.returncode == 0, finished.stderr
    assert (project.folder / "results" / "archive.zip").is_file()
    assert project.report().count("%PATH% é 主") >= 8000

    commands, threads = (
        [json.loads(line) for line in (tmp_path / kind).read_text().splitlines()]
        for kind in ("commands", "threads")
    )
    assert commands == [["-P", "-X", "utf8", "-m", "trialgap.pipeline.worker"]]
    assert threads == [1] * finished.stdout.count("  done ")


def test_no_folder_is_named_as_a_windows_device():
    for name in ("aux", "con", "nul", "prn", "com1", "lpt9"):
        assert slug(name).startswith(f"{name}-")
    assert slug("control") == "control"
