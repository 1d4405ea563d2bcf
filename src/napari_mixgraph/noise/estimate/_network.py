"""The small network that judges how much of the cells' power is noise.

It sees a set of cells. Each layer lets a cell learn from three averages: over the whole sample,
over the cells of like brightness, and over its own region. It draws no pixel.

The same code runs on numpy arrays here and on torch tensors in `training/train.py`.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ._features import OWN, TYPICAL

WEIGHTS = Path(__file__).with_name("network.npz")
LAYERS = 3
QUANTILES = (0.2, 0.5, 0.8)
"""The network is unsure, so it gives the noise's power at these quantiles of its belief."""
SCOPES = ("all", "range", "region")
"""The sets of cells that are averaged."""


def forward(weights: Mapping[str, Any], cells: Any, members: Mapping[str, Any]) -> dict[str, Any]:
    """Return the logarithm of the noise's power, in the features' unit, and if it is uneven.

    `cells` is (..., cell, feature). For each of `SCOPES`, `members` is (..., set, cell), with 1
    where a cell belongs to a set. The outputs are for each "cell"; for each "range" of brightness
    and each "band" of frequency, at each of `QUANTILES`; for each band if an even "grain" counts
    as noise, at the last quantile; and the log-odds that the noise is "uneven".
    """

    def linear(name: str, values: Any) -> Any:
        return values @ weights[f"{name}.weight"] + weights[f"{name}.bias"]

    def perceptron(name: str, values: Any) -> Any:
        return linear(f"{name}.out", linear(f"{name}.in", values).clip(0))

    def share(values: Any) -> Any:
        return (1 + values / (1 + abs(values))) / 2

    def corrected(outputs: Any, measured: Any) -> Any:
        # The last output says how far the measured power is to be trusted.
        return outputs[..., :-1] + 1.5 * share(outputs[..., -1:]) * measured[..., None]

    def averages(name: str, values: Any) -> dict[str, Any]:
        # Each number has a weight of its own in the average, so that flat cells can count most.
        gate = 4 * share(linear(f"{name}.gate", values)) ** 2
        gated = gate * values
        return {s: (members[s] @ gated) / (members[s] @ gate + 0.01) for s in SCOPES}

    state = linear("input", (cells - weights["input.mean"]) / weights["input.deviation"])
    for layer in range(LAYERS):
        for scope, mean in averages(f"{layer}", state).items():
            state = state + members[scope].swapaxes(-1, -2) @ perceptron(f"{layer}.{scope}", mean)
        state = state + perceptron(f"{layer}.cell", state)
    means = averages("output", state)
    whole = perceptron("output.all", means["all"])[..., 0, :]
    by_band = whole[..., 1:].reshape(*whole.shape[:-1], -1, len(QUANTILES) + 2)
    by_band = corrected(by_band, cells[..., 0, TYPICAL])
    own = (members["range"] * cells[..., None, :, OWN]).sum(-1) / members["range"].sum(-1).clip(1)
    return {
        "cell": corrected(linear("output.cell", state), cells[..., OWN])[..., 0],
        "range": corrected(perceptron("output.range", means["range"]), own),
        "band": by_band[..., :-1],
        "grain": by_band[..., -1],
        "uneven": whole[..., 0],
    }
