"""Keep the report in a lazy result's record up to date, as its tiles are computed."""

import weakref
from typing import Any

import dask.array as da

from ...pipeline import Report

_reports: dict[str, Report] = {}
"""By the name of a living lazy result. Metadata holds plain values only, so it cannot keep one."""


def watch(data: Any, report: Report) -> None:
    """If a result is lazy, remember its report, and let its tiles warn of their doubts."""
    if isinstance(finest := _finest(data), da.Array):
        report.warn = True
        _reports[finest.name] = report
        weakref.finalize(finest, _reports.pop, finest.name, None)


def update(record: Any, data: Any) -> None:
    """Put what the tiles of a lazy result have found so far into its record."""
    finest = _finest(data)
    if isinstance(record, dict) and isinstance(finest, da.Array) and finest.name in _reports:
        record["report"] = _reports[finest.name].to_dict()


def _finest(data: Any) -> Any:
    return data[0] if isinstance(data, list) else data
