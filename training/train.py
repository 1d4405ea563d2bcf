"""Train the noise network on the files that simulate.py wrote, and write its weights.

    python training/train.py FILE.npz... [--steps 12000] [--output WEIGHTS.npz]

It needs torch, which the package itself does not.
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from napari_mixgraph.noise.estimate._features import RANGES
from napari_mixgraph.noise.estimate._network import LAYERS, QUANTILES, SCOPES, WEIGHTS, forward

WIDTH, BATCH, RATE = 48, 64, 3e-3
MOST_HIDDEN, SHAKE = 0.3, 0.03
REGIONS = 22
"""No example has more."""
HELD_OUT = 2048
"""The first examples, which are only scored."""


def new_weights(features: int, bands: int) -> dict[str, Tensor]:
    weights = {}

    def linear(name: str, inputs: int, outputs: int, size: float = 1) -> None:
        weights[f"{name}.weight"] = torch.randn(inputs, outputs) * size / inputs**0.5
        weights[f"{name}.bias"] = torch.zeros(outputs)

    def perceptron(name: str, hidden: int, outputs: int = WIDTH) -> None:
        linear(f"{name}.in", WIDTH, hidden)
        linear(f"{name}.out", hidden, outputs, 0.2)

    linear("input", features, WIDTH)
    for layer in range(LAYERS):
        linear(f"{layer}.gate", WIDTH, WIDTH)
        for scope in (*SCOPES, "cell"):
            perceptron(f"{layer}.{scope}", (4 if scope == "all" else 2) * WIDTH)
    linear("output.gate", WIDTH, WIDTH)
    linear("output.cell", WIDTH, 2, 0.2)
    perceptron("output.range", 2 * WIDTH, len(QUANTILES) + 1)
    perceptron("output.all", 6 * WIDTH, (len(QUANTILES) + 2) * bands + 1)
    return {name: values.requires_grad_() for name, values in weights.items()}


def quantile_loss(error: Tensor, quantile: Tensor | float) -> Tensor:
    return torch.maximum(quantile * error, (quantile - 1) * error).mean()


def losses(weights: dict[str, Tensor], batch: dict[str, Tensor]) -> Tensor:
    """Return the loss of each output."""
    present = (batch["ranges"] >= 0).float()
    members = {"all": present[:, None]}
    for scope, count in (("range", RANGES), ("region", REGIONS)):
        members[scope] = (batch[f"{scope}s"][:, None] == torch.arange(count)[:, None]).float()
    with torch.autocast("cpu", torch.bfloat16):
        found = forward(weights, batch["cells"].float(), members)
    quantiles = torch.tensor(QUANTILES)
    return torch.stack(
        [
            # Nothing uses the output for each cell, but learning it speeds up the others.
            0.5 * quantile_loss((batch["cell"] - found["cell"]) * present, 0.5),
            quantile_loss(batch["range"][..., None] - found["range"], quantiles),
            2 * quantile_loss(batch["band"][..., None] - found["band"], quantiles),
            0.5 * quantile_loss(batch["grain"] - found["grain"], QUANTILES[-1]),
            0.1
            * torch.binary_cross_entropy_with_logits(
                found["uneven"].float(), batch["uneven"]
            ).mean(),
        ]
    )


def train(examples: dict[str, Tensor], steps: int) -> dict[str, Tensor]:
    count = len(examples["cells"])
    seen = examples["cells"][:4000][examples["ranges"][:4000] >= 0].float()
    fixed = {"input.mean": seen.mean(0), "input.deviation": seen.std(0).clamp(min=0.2)}
    weights = new_weights(seen.shape[1], examples["band"].shape[1])
    # Muon makes each matrix's update orthogonal, which needs far fewer steps than Adam here.
    matrices = [values for values in weights.values() if values.ndim == 2]
    optimisers = [
        torch.optim.Muon(matrices, RATE, 0.1, adjust_lr_fn="match_rms_adamw"),
        torch.optim.Adam([values for values in weights.values() if values.ndim == 1], RATE),
    ]
    compiled, recent = torch.compile(losses), []
    for step in range(1, steps + 1):
        chosen = torch.randint(HELD_OUT, count, (BATCH,))
        batch = {key: values[chosen] for key, values in examples.items()}
        # Hiding some cells and shaking the features keeps the network from learning them by heart.
        hidden = torch.rand(batch["ranges"].shape) < torch.rand(BATCH, 1) * MOST_HIDDEN
        batch["ranges"][hidden] = batch["regions"][hidden] = -1
        batch["cells"] = batch["cells"] + SHAKE * torch.randn(BATCH, 1, len(seen.T))
        loss = compiled(weights | fixed, batch)
        loss.sum().backward()
        torch.nn.utils.clip_grad_norm_(weights.values(), 1)
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = RATE * min(step / 100, 1, 1.4 * (1 - step / steps))
            optimiser.step()
            optimiser.zero_grad()
        recent.append(loss.detach())
        if step % (steps // 10) == 0:
            with torch.no_grad():
                held = losses(weights | fixed, {key: v[:HELD_OUT] for key, v in examples.items()})
            print(step, torch.stack(recent).mean(0), "held out:", held, flush=True)
            recent = []
    return {name: values.detach() for name, values in (weights | fixed).items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--steps", type=int, default=12_000)
    parser.add_argument("--output", type=Path, default=WEIGHTS)
    arguments = parser.parse_args()
    torch.manual_seed(0)
    torch.set_flush_denormal(True)
    files = [np.load(path) for path in arguments.files]
    joined = {key: torch.from_numpy(np.concatenate([f[key] for f in files])) for key in files[0]}
    trained = train(joined, arguments.steps)
    np.savez(arguments.output, **{name: v.half().numpy() for name, v in trained.items()})
