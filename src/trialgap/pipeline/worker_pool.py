"""The workers of a run, as Snakemake's process sees them."""

import atexit
import io
import os
import subprocess
import sys
import threading
from collections.abc import Iterable
from concurrent.futures import Future
from contextlib import suppress
from functools import cache
from itertools import count
from pathlib import Path

from trialgap.core.errors import TrialgapError
from trialgap.pipeline.fingerprint import CODE, Code
from trialgap.pipeline.job import Job
from trialgap.pipeline.layout import log_of
from trialgap.pipeline.orders import ANSWER, FORKS, Order
from trialgap.pipeline.request_files import request_file

ENVIRONMENT = {
    # A sum's last bits depend on the number of threads that share it.
    **{f"{library}_NUM_THREADS": "1" for library in ("OMP", "GOTO", "OPENBLAS", "MKL", "NUMEXPR")},
    "VECLIB_MAXIMUM_THREADS": "1",
    # glibc would hand each freed array back to the system, and fault its pages in again.
    "MALLOC_MMAP_THRESHOLD_": str(32 * 2**20),
    "MALLOC_TRIM_THRESHOLD_": str(128 * 2**20),
}


class WorkerPool:
    """One worker that forks, or else one for each job that runs at once. Any thread may call."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self._lock = threading.Lock()
        self._all: list[_Worker] = []
        self._free: list[_Worker] = []
        self.terminated = False
        atexit.register(self.stop)

    def load_ahead(self, jobs: Iterable[Job]) -> None:
        """Start on these jobs' imports, and return at once."""
        if modules := dict.fromkeys(name for job in jobs for name in CODE[job.code].imports):
            worker = self._take()
            worker.send(Code(tuple(modules), {}), None)
            self._give_back(worker)

    def run_job(self, job: Job) -> None:
        log = log_of(job.folder).as_posix()
        if self._run(CODE[job.code], (job.rule, request_file(job.spec).as_posix(), log)):
            raise TrialgapError(f"{job.title} failed; see {log}.")

    def run_request(self, rule: str, file: str) -> None:
        """For a script that is no job of the schedule, and has neither fingerprint nor log."""
        if self._run(Code((), {}), (rule, file, None)):
            raise TrialgapError(f"{rule} failed.")

    def terminate(self) -> None:
        """Fail running jobs and all later ones. Takes no lock, so a signal handler may call."""
        self.terminated = True
        for worker in self._all:
            worker.terminate()

    def stop(self) -> None:
        with self._lock:
            workers, self._all, self._free = self._all, [], []
        for worker in workers:
            worker.stop()

    def _run(self, code: Code, script: tuple[str, str, str | None]) -> int:
        worker = self._take()
        # Asked only now, so that a worker which `terminate` came too early for gets no job.
        status = 1 if self.terminated else worker.send(code, script).result()
        if status and not FORKS:  # the job may have left its process in any state
            worker.stop()
        self._give_back(worker)
        return status

    def _take(self) -> "_Worker":
        with self._lock:
            self._free = [worker for worker in self._free if worker.alive]
            if not self._free:
                self._all.append(_Worker(self._root))
                self._free.append(self._all[-1])
            return self._free[0] if FORKS else self._free.pop(0)

    def _give_back(self, worker: "_Worker") -> None:
        if not FORKS:
            with self._lock:
                self._free.append(worker)


def workers_in(root: Path) -> WorkerPool:
    """The same pool for the command, which starts it early, and for the Snakefile."""
    return _pool(root.resolve())


_pool = cache(WorkerPool)


class _Worker:
    def __init__(self, root: Path) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-X", "utf8", "-m", "trialgap.pipeline.worker"],
            cwd=root,
            env=os.environ | ENVIRONMENT,
            stdin=subprocess.PIPE,
            stderr=subprocess.PIPE,
        )
        self.alive = True
        self._numbers = count()
        self._unanswered: dict[int, Future[int]] = {}
        self._sending = threading.Lock()
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def send(self, code: Code, script: tuple[str, str, str | None] | None) -> Future[int]:
        """The script's exit status, which is 1 if the worker dies first."""
        assert self._process.stdin
        status: Future[int] = Future()
        with self._sending:
            if not self.alive:
                status.set_result(1)
                return status
            order = Order(next(self._numbers), list(code.imports), script, code.hashes)
            self._unanswered[order.number] = status
            with suppress(OSError):
                self._process.stdin.write(order.encode())
                self._process.stdin.flush()
        return status

    def terminate(self) -> None:
        self._process.terminate()

    def stop(self) -> None:
        assert self._process.stdin
        with self._sending, suppress(OSError):
            self.alive = False
            self._process.stdin.close()
        self._listener.join()
        self._process.wait()

    def _listen(self) -> None:
        assert self._process.stderr
        with io.TextIOWrapper(self._process.stderr, "utf-8", "replace") as lines:
            for line in lines:
                if found := ANSWER.search(line):
                    self._unanswered.pop(int(found[1])).set_result(int(found[2]))
                with suppress(OSError, ValueError):
                    sys.stderr.write(ANSWER.sub("", line))
        with self._sending:
            self.alive = False
        for status in self._unanswered.values():
            status.set_result(1)
