"""A pixel's mixed graph as napari layers, on the grid of the result that it belongs to."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Layer, Points, Shapes, Vectors
from napari.utils.colormaps.standardize_color import transform_color
from numpy.typing import NDArray

from ...evaluation import PixelGraph
from ..layers._world import LayerAxes, Placement

COLOURS = {
    "input": "#ffffff",
    "output": "#00a0e0",
    "pixel": "#ffe000",
    "arrows": ("#ff5a1f", "#4060ff"),
    "lines": ("#10d860", "#ff30d0"),
}
"""An edge has one colour for a positive weight and another for a negative one."""

_ARROW_SHARE = 0.3
"""An arrow is drawn if it has this share of the strongest weight into its pixel. All sixteen of a
cubic interpolation would hide each other."""
_ARROW_GAP = 0.11
"""Pixels by which an arrow stops short, so that its head is not under the point."""
_NEGLIGIBLE = 1e-9
_FAINTEST = 0.3
"""The opacity of the weakest edge."""


def refill(old: Sequence[Layer], new: Sequence[Layer]) -> bool:
    """Give points and edges new contents, if they can take them: adding a layer is much slower."""
    kinds = [type(layer) for layer in new]
    if kinds != [type(layer) for layer in old] or Shapes in kinds:
        return False
    if not all(len(layer.data) for layer in (*old, *new)):
        return False
    for layer, other in zip(old, new, strict=True):
        looks = ("size", "face_color") if isinstance(layer, Points) else ("features", "edge_color")
        for name in ("data", *looks):
            setattr(layer, name, getattr(other, name))
    return True


@dataclass(frozen=True, eq=False)
class Drawing:
    """A graph, and where it lies: at `pixel` of a layer whose spatial axes are `axes`."""

    graph: PixelGraph
    pixel: Sequence[int]
    axes: LayerAxes
    placement: Placement

    def patch(self, lines: int, *, whole: bool) -> list[Layer]:
        """Return the edges and the points, for the `whole` patch or only those of the pixel."""
        graph = self.graph
        own = np.arange(len(graph.output_points)) == graph.index
        sizes = abs(graph.directed)
        strong = whole & (sizes >= _ARROW_SHARE * sizes.max(axis=1, keepdims=True))
        ends, starts = np.nonzero((sizes > _NEGLIGIBLE) & (strong | own[:, None]))
        inputs, outputs = self._placed(graph.input_positions), self._placed(graph.output_points)
        steps = outputs[ends] - inputs[starts]
        lengths = np.maximum(np.linalg.norm(steps, axis=1, keepdims=True), _ARROW_GAP)
        tips = outputs[ends] - steps * _ARROW_GAP / lengths
        arrows = inputs[starts], tips, graph.directed[ends, starts]

        used, nodes, centre = sizes.max(axis=0) > 0, outputs, own
        if graph.on_input:  # The pixel's own denoising edges are those of its nearest input.
            nodes = inputs[: len(graph.undirected)]
            centre = np.arange(len(nodes)) == sizes[graph.index, : len(nodes)].argmax()
            used[: len(nodes)] = True
        first, second = np.nonzero(np.triu(whole | centre | centre[:, None], 1))
        weights = graph.undirected[first, second]
        chosen = np.argsort(-abs(weights), kind="stable")[:lines]
        chosen = chosen[abs(weights[chosen]) > _NEGLIGIBLE * abs(weights).max(initial=0)][::-1]
        links = nodes[first[chosen]], nodes[second[chosen]], weights[chosen]
        return [
            self._edges("denoising edges", *links, "lines", vector_style="line", edge_width=0.05),
            self._edges(
                "interpolation edges", *arrows, "arrows", vector_style="arrow", edge_width=0.07
            ),
            self._points("input pixels", inputs[used], COLOURS["input"], 0.14),
            self._points(
                "output pixels",
                outputs,
                np.where(own, COLOURS["pixel"], COLOURS["output"]).tolist(),
                np.where(own, 0.26, 0.18),
            ),
        ]

    def group(self) -> list[Layer]:
        """Return the outline of each similar patch, through one of its planes in a volume."""
        assert self.graph.group_outlines is not None
        # The pixel's own patch is drawn last, so that it lies on top.
        corners = self.graph.group_outlines[::-1].copy()
        # napari shows a shape only in one plane, out of which a transform may have tilted it.
        corners[..., :-2] = corners[..., :-2].mean(axis=1, keepdims=True).round()
        others = len(corners) - 1
        outlines = Shapes(
            [self._placed(outline) for outline in corners],
            shape_type="polygon",
            name="similar patches",
            face_color="transparent",
            edge_color=[COLOURS["output"]] * others + [COLOURS["pixel"]],
            edge_width=[0.1] * others + [0.3],
            opacity=1,
            **vars(self.placement),
        )
        return [outlines]

    def _placed(self, points: NDArray) -> NDArray[np.float64]:
        placed = np.tile(np.array(self.pixel, float), (len(points), 1))
        placed[:, list(self.axes)] = points
        return placed

    def _points(self, name: str, points: NDArray, colour: Any, size: Any) -> Points:
        return Points(
            points,
            name=name,
            face_color=colour,
            border_color="black",
            border_width=0.15,
            size=size,
            blending="translucent_no_depth",
            **vars(self.placement),
        )

    def _edges(
        self, name: str, starts: NDArray, ends: NDArray, weights: NDArray, kind: str, **style: Any
    ) -> Vectors:
        colours = transform_color(list(COLOURS[kind]))[(weights < 0).astype(int)]
        sizes = abs(weights) / (abs(weights).max(initial=0) or 1)
        colours[:, 3] = _FAINTEST + (1 - _FAINTEST) * sizes
        return Vectors(
            np.stack([starts, ends - starts], axis=1),
            name=name,
            features={"weight": weights},
            edge_color=colours if len(colours) else "white",
            opacity=1,
            blending="translucent_no_depth",
            **style,
            **vars(self.placement),
        )
