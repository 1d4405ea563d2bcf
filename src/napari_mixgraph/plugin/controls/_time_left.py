"""Say how long some work will still take, from its pace so far."""

from collections import deque

_WINDOW_S = 120
"""The pace is taken over this long. Longer is steadier, but slower to follow a change of pace."""
_LEAST_WATCHED_S = 2
"""A pace that was seen for a shorter time is too uncertain to go by."""
_LEAST_TOLD_S = 3
"""Shorter waits are over before the words could be read."""


class TimeLeft:
    """Follows the progress of one piece of work."""

    def __init__(self) -> None:
        self._steps: deque[tuple[float, float]] = deque()

    def words(self, fraction: float, now: float) -> str:
        """Take the share that is done at a time in seconds, and return a sentence or nothing."""
        steps = self._steps
        # Counting starts at the first step, since reading and setting up come before it.
        if fraction > (steps[-1][0] if steps else 0):
            steps.append((fraction, now))
        while len(steps) > 2 and now - steps[1][1] > _WINDOW_S:
            steps.popleft()
        if len(steps) < 2 or steps[-1][1] - steps[0][1] < _LEAST_WATCHED_S:
            return ""
        (first, began), (last, reached) = steps[0], steps[-1]
        seconds = (1 - last) * (reached - began) / (last - first)
        return f"About {_rounded(seconds)} left." if seconds >= _LEAST_TOLD_S else ""


def _rounded(seconds: float) -> str:
    if seconds < 57:
        return f"{5 * round(seconds / 5)} s"
    minutes = round(seconds / 60)
    return f"{minutes} min" if minutes < 100 else f"{minutes / 60:.1f} h"
