"""What every table of times needs."""

import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import solvers
from solvers import Run
from workloads import Workload


@contextmanager
def on_disk(problem: Workload) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as name:
        solvers.save(problem, Path(name))
        yield Path(name)


def fastest(first: Run, again: Callable[[], Run]) -> float:
    """The best of five runs, or of fewer if they are long."""
    if solvers.usable_cores() != solvers.CORES:
        sys.exit("a solver has bound this process to fewer cores, so the times cannot be compared")
    return min([first.seconds, *(again().seconds for _ in range(min(4, int(5 / first.seconds))))])
