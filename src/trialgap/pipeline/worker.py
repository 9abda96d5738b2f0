"""`python -m trialgap.pipeline.worker`: load the libraries once, and run many jobs.

Where it can, a worker forks for each job and runs none itself. Elsewhere it runs one job at a
time. Either way it ends, and its jobs with it, as soon as its standard input closes.
"""

import gc
import multiprocessing
import os
import pkgutil
import sys
import threading
from collections import defaultdict, deque
from collections.abc import Iterable
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from queue import SimpleQueue
from typing import Any

from trialgap.pipeline.garbage_collection import collect_rarely
from trialgap.pipeline.loaded_source import expect, watch_imports
from trialgap.pipeline.orders import FORKS, Order, answer, read_orders
from trialgap.pipeline.start import run_script

_SECONDS_TO_STOP = 10


def serve_by_forking(orders: int) -> None:
    context = multiprocessing.get_context("fork")
    running: dict[Connection, tuple[Order, BaseProcess]] = {}
    ahead: deque[str] = deque()
    # By rule, what its jobs went on to import for themselves.
    late: dict[str, list[str]] = defaultdict(list)

    def start(order: Order, rule: str) -> None:
        _load([*order.modules, *late.pop(rule, ())])
        receiver, sender = context.Pipe(duplex=False)
        process = context.Process(target=_run_forked, args=(order, sender))
        process.start()
        sender.close()
        running[receiver] = order, process

    def finish(receiver: Connection) -> None:
        order, process = running.pop(receiver)
        try:
            rule, status, imported = receiver.recv()
            late[rule] += imported
        except (EOFError, OSError):
            process.join()
            status = process.exitcode or 1
        receiver.close()
        answer(order, status)

    while True:
        ready = wait([*running, orders], timeout=0 if ahead else None)
        for receiver in running.keys() & ready:
            finish(receiver)
        if orders in ready:
            if not (received := read_orders(orders)):
                return
            for order in received:
                if order.script:
                    start(order, order.script[0])
                else:
                    ahead += order.modules
        elif not ready:
            _load([ahead.popleft()])


def serve_in_turn(orders: int) -> None:
    waiting: SimpleQueue[Order] = SimpleQueue()
    ahead: deque[str] = deque()

    def listen() -> None:
        while received := read_orders(orders):
            for order in received:
                waiting.put(order)
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        while ahead and waiting.empty():
            _load([ahead.popleft()])
        order = waiting.get()
        if order.script:
            _load(order.modules)
            answer(order, _run(order))
            gc.collect()
        else:
            ahead += order.modules


def _load(names: Iterable[str]) -> None:
    """Modules, or things in them. One that is at fault is left for its job to report."""
    gc.disable()  # collecting among the libraries' many objects takes a quarter of the time
    for name in names:
        with suppress(Exception):
            found: Any = sys.modules.get(name) or pkgutil.resolve_name(name)
            if isinstance(found, type) and hasattr(found, "model_rebuild"):
                found.model_rebuild()  # pydantic would make its validator again in every job
    gc.freeze()
    gc.enable()


def _run(order: Order) -> int:
    assert order.script
    expect(order.hashes)
    status = run_script(*order.script)
    with suppress(OSError):
        sys.stdout.flush()
    return status


def _run_forked(order: Order, sender: Connection) -> None:
    def end_with_the_worker() -> None:
        if worker := multiprocessing.parent_process():
            worker.join()
            os._exit(1)

    assert order.script
    threading.Thread(target=end_with_the_worker, daemon=True).start()
    before = set(sys.modules)
    status = _run(order)
    sender.send((order.script[0], status, [name for name in sys.modules if name not in before]))


def main() -> None:
    # On Windows, loading a compiled library hangs while a thread waits on standard input itself.
    orders = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    watch_imports()
    collect_rarely()
    try:
        (serve_by_forking if FORKS else serve_in_turn)(orders)
    except KeyboardInterrupt:  # It reaches the jobs too, which say so in their logs.
        for job in multiprocessing.active_children():
            job.join(_SECONDS_TO_STOP)
    except BrokenPipeError:
        pass
    finally:
        for job in multiprocessing.active_children():
            job.kill()
            job.join()
    os._exit(0)  # unloading the libraries would only keep the run waiting


if __name__ == "__main__":
    main()
