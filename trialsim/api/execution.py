"""Workers for one call, with its progress bar."""

import contextlib
from collections.abc import Iterator
from concurrent.futures import Executor

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

from trialsim import limits
from trialsim.compiled import announce_compiling
from trialsim.runs.run import whole_number
from trialsim.runs.workers import Workers


@contextlib.contextmanager
def working(jobs: int | None, executor: Executor | None, progress: bool) -> Iterator[Workers]:
    jobs = None if jobs is None else whole_number("jobs", jobs, 1, limits.WORKERS)
    console = Console(stderr=True)
    columns = ("Trials", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn())
    shown = progress and (console.is_terminal or console.is_jupyter)
    with (
        announce_compiling(),
        Progress(*columns, console=console, transient=True, disable=not shown)
        if shown
        else contextlib.nullcontext() as bar,
    ):
        task = bar.add_task("", total=None) if bar else None

        def report(done: int, total: int) -> None:
            if bar and task is not None:
                bar.update(task, completed=done, total=total)

        with Workers(jobs, executor, report) as workers:
            yield workers
