"""Bring what the tiles find on a dask cluster back to the process that asked for them."""

import pickle
import sys
from collections.abc import Hashable
from typing import Any
from weakref import WeakValueDictionary

from ._report import Findings, Report

_TOPIC = "mixgraph-findings"

reports: WeakValueDictionary[str, Report] = WeakValueDictionary()
"""The report of each lazy result that this process has made, by the result's token."""


def dask_worker() -> Any:
    """Return the worker of a dask cluster that runs this thread, or None."""
    if "distributed" not in sys.modules:
        return None
    from distributed import get_worker

    try:
        return get_worker()
    except ValueError:
        return None


def collect_findings(client: Any) -> None:
    """Have the findings of the tiles that a `distributed.Client` computes reach their reports.

    They travel the same way as the news that a tile is done, and ahead of it. So a report is
    complete when its tiles are, even if a worker is lost afterwards.
    """

    def receive(event: tuple[float, tuple[str, bytes]]) -> None:
        token, pickled = event[1]
        if (report := reports.get(token)) is not None:
            report.add(*pickle.loads(pickled))

    client.subscribe_topic(_TOPIC, receive)


class RemoteReport(Report):
    """Stands in for a report on a dask worker, and passes each tile's findings on to the client."""

    def __init__(self, copy: Report, token: str) -> None:
        super().__init__()
        self._copy, self._token = copy, token

    def add(self, tile: Hashable, findings: Findings, warn: Any = None) -> None:
        """Send a tile's findings to the client's report, or warn there of a new doubt."""
        import distributed

        if self._copy.warn:
            self._copy.add(tile, findings, distributed.warn)
        else:
            dask_worker().log_event(_TOPIC, (self._token, pickle.dumps((tile, findings))))
