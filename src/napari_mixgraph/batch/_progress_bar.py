"""A progress bar on standard error that takes the share of the work done."""

import sys
from functools import cached_property
from typing import Self

from tqdm import tqdm

_LAYOUT = "{percentage:3.0f}%|{bar:20}| {elapsed}<{remaining} {desc}"
# Seconds between redraws. Each stays in a log file, so they are rarer there.
_ON_TERMINAL, _IN_LOG = 0.1, 10.0


class ProgressBar:
    """A bar that only moves forwards. Use it in a ``with`` block. It appears at its first use."""

    @cached_property
    def _bar(self) -> tqdm:
        return tqdm(
            total=1.0,
            bar_format=_LAYOUT,
            mininterval=_ON_TERMINAL if sys.stderr.isatty() else _IN_LOG,
            miniters=0,
            smoothing=0.05,
            dynamic_ncols=True,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if "_bar" in vars(self):
            self._bar.close()

    def advance(self, done: float) -> None:
        """Show that this share of the work is done."""
        self._bar.update(max(min(done, 1) - self._bar.n, 0))

    def describe(self, text: str) -> None:
        """Show what is being worked on."""
        self._bar.set_description_str(text)

    def say(self, line: str) -> None:
        """Print a line that stays, above the bar."""
        tqdm.write(line, file=sys.stderr)
