"""Runs jobs in processes of their own, so that they use every core and Ctrl-C ends them at once, even inside HiGHS."""

import gc
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Mapping
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import TypeVar

from leasestream.contract.errors import LeasestreamError

_T = TypeVar("_T")
OnStep = Callable[[str], None]
_MOST_AT_ONCE = 8  # each needs memory of its own


def _end_with(parent: BaseProcess) -> None:
    parent.join()
    os._exit(1)


def _work(job: Callable[[OnStep], object], pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
    threading.Thread(target=_end_with, args=[multiprocessing.parent_process()], daemon=True).start()
    gc.freeze()  # a collection would write to the pages that are shared with the parent
    gc.set_threshold(50_000)
    try:
        pipe.send(("done", job(lambda step: pipe.send(("step", step)))))
    except LeasestreamError as error:
        pipe.send(("error", str(error)))


def side_by_side(jobs: Mapping[str, Callable[[OnStep], _T]], on_progress: OnStep) -> dict[str, _T]:
    """Starts them in order. Each is given a function to which it tells its steps. They are forked, so they share
    their input, and only their results are pickled."""
    context, waiting = multiprocessing.get_context("fork"), list(jobs)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    running: dict[Connection, BaseProcess] = {}
    steps: dict[str, str] = {}
    results: dict[str, _T] = {}
    try:
        while waiting or running:
            while waiting and len(running) < min(cores, _MOST_AT_ONCE):
                name, (pipe, far_end) = waiting.pop(0), context.Pipe(duplex=False)
                process = context.Process(target=_work, args=(jobs[name], far_end), name=name)
                signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
                try:
                    process.start()
                    running[pipe], steps[name] = process, "starting"
                finally:
                    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
                far_end.close()
            ready = wait(running, timeout=1)
            for pipe in [pipe for pipe in running if pipe in ready]:
                name = running[pipe].name
                try:
                    kind, content = pipe.recv()
                except EOFError:
                    raise LeasestreamError(f"{name}: its process died, perhaps for lack of memory") from None
                if kind == "error":
                    raise LeasestreamError(content)
                if kind == "step":
                    steps[name] = content
                else:
                    results[name] = content
                    running.pop(pipe).join()
                    del steps[name]
            done = [f"{len(results)} of {len(jobs)} done"] * (len(jobs) > 1)
            on_progress("; ".join(done + [f"{name}: {step}" for name, step in steps.items()]))
    finally:
        for each in running.values():
            each.kill()
            each.join()
    return {name: results[name] for name in jobs}
