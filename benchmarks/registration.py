"""Aligning pairs of images and channels, blind, beside the usual tools.

    python benchmarks/registration.py DATA [TABLE ...]

DATA holds `fmd/clean/` and `tissue/`; docs/benchmarks.md says where they come from. pystackreg and
SimpleITK run if they are installed. SIFT and RANSAC are scikit-image's.
"""

import itertools
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from _common import Image, heading, images_in, row, run_tables
from scipy import ndimage
from skimage import feature, io, measure, transform

import napari_mixgraph as mg

SIDE, PAIRS = 256, 24
SWAP = np.ix_([1, 0, 2], [1, 0, 2])
"""Turns a matrix on (x, y, 1) into one on (y, x, 1)."""

Method = Callable[[Image, Image], Image]
"""From an image and a reference to the matrix from the reference's pixels to the image's."""


def ours(image: Image, reference: Image, motion: str = "affine") -> Image:
    colour = -1 if image.ndim == 3 else None
    found = mg.estimate_alignment(image, reference, motion=motion, channel_axis=colour)
    return np.linalg.inv(found.matrix)


def grey(image: Image) -> Image:
    return image.mean(axis=-1) if image.ndim == 3 else image


def by_pystackreg(image: Image, reference: Image) -> Image:
    from pystackreg import StackReg

    common = tuple(map(slice, np.minimum(image.shape, reference.shape[: image.ndim])[:2]))
    return StackReg(StackReg.AFFINE).register(grey(reference)[common], grey(image)[common])[SWAP]


def by_sift(image: Image, reference: Image) -> Image:
    found = []
    for each in map(grey, (reference, image)):
        found.append(sift := feature.SIFT(upsampling=2 if each.size <= SIDE**2 else 1))
        smooth = ndimage.gaussian_filter(each, 1)
        sift.detect_and_extract((smooth - smooth.min()) / np.ptp(smooth))
    pairs = feature.match_descriptors(found[0].descriptors, found[1].descriptors, max_ratio=0.8)
    points = tuple(each.positions[at] for each, at in zip(found, pairs.T, strict=True))
    model, _ = measure.ransac(points, transform.AffineTransform, 3, 2, max_trials=500, rng=0)
    if not model:
        raise ValueError("RANSAC found no model.")
    return model.params


def by_simpleitk(image: Image, reference: Image) -> Image:
    """Mutual information on four levels, as SimpleITK's examples set it up."""
    import SimpleITK as sitk

    fixed, moving = (sitk.GetImageFromArray(grey(a).astype(np.float32)) for a in (reference, image))
    start = sitk.CenteredTransformInitializer(
        fixed, moving, sitk.AffineTransform(2), sitk.CenteredTransformInitializerFilter.GEOMETRY
    )
    method = sitk.ImageRegistrationMethod()
    method.SetMetricAsMattesMutualInformation(32)
    method.SetMetricSamplingStrategy(method.RANDOM)
    method.SetMetricSamplingPercentage(0.25, 1)
    method.SetInterpolator(sitk.sitkLinear)
    method.SetOptimizerAsRegularStepGradientDescent(2.0, 1e-3, 200, 0.5, 1e-8)
    method.SetOptimizerScalesFromPhysicalShift()
    method.SetShrinkFactorsPerLevel([8, 4, 2, 1])
    method.SetSmoothingSigmasPerLevel([4, 2, 1, 1])
    method.SetInitialTransform(start)
    found = method.Execute(fixed, moving)
    origin, *ends = (np.array(found.TransformPoint(at)) for at in ((0, 0), (1, 0), (0, 1)))
    return np.vstack([np.column_stack([*(ends - origin), origin]), [0, 0, 1]])[SWAP]


def methods() -> dict[str, Method]:
    peers = {"pystackreg": by_pystackreg, "SimpleITK": by_simpleitk}
    installed = {name: method for name, method in peers.items() if find_spec(name)}
    return {"ours": ours, "SIFT, RANSAC": by_sift, **installed}


def attempt(method: Method, image: Image, reference: Image) -> tuple[Image | None, bool]:
    """Return the matrix, or None if the method gives up, and whether it gave a doubt."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            matrix = method(image, reference)
        except (ValueError, RuntimeError):
            return None, True
    return matrix, any(each.category is mg.NoiseWarning for each in said)


@dataclass
class Pair:
    image: Image
    reference: Image
    truth: Image

    def miss(self, matrix: Image | None) -> float:
        """Return the root mean square error over the reference's pixels that the image shows."""
        if matrix is None:
            return np.inf
        side = len(self.reference)
        points = np.vstack([np.mgrid[:side:8, :side:8].reshape(2, -1), np.ones((side // 8) ** 2)])
        shared = (np.abs((self.truth @ points)[:2] - side / 2) < side / 2).all(axis=0)
        gaps = np.linalg.solve(self.truth, matrix @ points) - points
        return float(np.sqrt(np.square(gaps[:, shared]).sum(axis=0).mean()))


def fields(data: Path) -> list[Image]:
    """Return real fields with what is left of their noise blurred away, from 0 to about 1."""
    smooth = [ndimage.gaussian_filter(image, 0.8) for _, image in images_in(data / "fmd/clean")]
    return [image / np.quantile(image, 0.995) for image in smooth]


def pair_of(
    field: Image,
    photons: float,
    degrees: float,
    seed: int,
    inverted: bool = False,
    side: int = SIDE,
) -> Pair:
    """Record a field twice: turned by up to `degrees`, shifted, and if far turned, scaled too."""
    rng = np.random.default_rng(seed)
    angle = np.radians(rng.uniform(-degrees, degrees))
    scale = 1.25 ** rng.uniform(-1, 1) if degrees > 10 else 1
    linear = scale * np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    centre, corner = np.full(2, (side - 1) / 2), (len(field) - side) / 2
    offset = centre - linear @ centre + rng.uniform(-12, 12, 2)
    truth = np.vstack([np.column_stack([linear, offset]), [0, 0, 1]])
    image, reference = (
        ndimage.affine_transform(field, m[:2, :2], m[:2, 2] + corner, (side, side), mode="reflect")
        for m in (np.linalg.inv(truth), np.eye(3))
    )
    views = (1 - image if inverted else image), reference
    image, reference = (rng.normal(rng.poisson(photons * view.clip(0)), 1) for view in views)
    return Pair(image, reference, truth)


def pairs(data: Path) -> None:
    known = methods()
    title = f"Of {PAIRS} pairs, those within 1 px (and those over 5 px off without a warning)"
    heading(title, ["turn and scale", "photons", *known])
    kinds = [(180, 20, False), (180, 20, True), (180, 2, False), (2, 2, False)]
    for kind, (degrees, photons, inverted) in enumerate(kinds):
        chosen = zip(range(PAIRS), itertools.cycle(fields(data)))
        made = [pair_of(f, photons, degrees, 1000 * (kind + 1) + n, inverted) for n, f in chosen]
        cells = []
        for method in known.values():
            tried = [(each, *attempt(method, each.image, each.reference)) for each in made]
            misses = np.array([each.miss(matrix) for each, matrix, _ in tried])
            silent = [not doubted for _, _, doubted in tried]
            cells.append(f"{np.sum(misses < 1)} ({np.sum(misses[silent] > 5)})")
        name = "any" if degrees > 10 else f"within {degrees}°"
        row(name + ", inverted" * inverted, photons, *cells)


def stains(data: Path) -> None:
    known = methods()
    heading("Two stains: median landmark error, in pixels", ["", "best affine map", *known])
    for names in (("kidney_cytokeratin", "kidney_he"), ("lesion_prospc", "lesion_he")):
        images = [io.imread(data / "tissue" / f"{name}.jpg") for name in names]
        tables = [
            np.loadtxt(data / "tissue" / f"{n}.csv", delimiter=",", skiprows=1) for n in names
        ]
        count = min(map(len, tables))
        moving, fixed = (np.vstack([t[:count, :0:-1].T, np.ones(count)]) for t in tables)
        best = np.linalg.lstsq(fixed.T, moving.T)[0].T
        found = [best, *(attempt(method, *images)[0] for method in known.values())]
        errors = (
            "gives up" if m is None else np.median(np.hypot(*(m @ fixed - moving)[:2]))
            for m in found
        )
        row(names[1].split("_")[0], *errors)


def beads(data: Path) -> None:
    """Forty beads in 32 x 256 x 256. The second colour is dimmer, wider, and larger by 0.3%."""
    heading("Two channels of beads: worst of six", ["peak photons", "in the plane", "along z"])
    shape = np.array([32, SIDE, SIDE])
    for photons in (1000, 100):
        errors = []
        for seed in range(6):
            rng = np.random.default_rng(seed)
            places, heights = rng.uniform(4, shape - 5, (40, 3)), rng.uniform(0.5, 1, 40)
            moved = places + (places - shape / 2) * [0, 0.003, 0.003] + rng.uniform(-2, 2, 3)
            channels = []
            for at, widths, gain in ((places, (1.5, 1.2, 1.2), 1), (moved, (1.8, 1.5, 1.5), 0.6)):
                z, y, x = (
                    np.exp(-(((np.arange(size) - along[:, None]) / width) ** 2) / 2)
                    for size, along, width in zip(shape, at.T, widths, strict=True)
                )
                light = np.einsum("n,nz,ny,nx->zyx", heights, z, y, x, optimize=True)
                channels.append(rng.normal(rng.poisson(5 + gain * photons * light), 1))
            found = mg.estimate_channel_alignment(channels, 0, motion="similarity", spatial_ndim=3)
            gaps = (np.column_stack([places, np.ones(40)]) @ np.transpose(found.matrices[1]))[:, :3]
            squares = np.square(gaps - moved).mean(axis=0)
            errors.append(np.sqrt([squares[1:].sum(), squares[0]]))
        row(photons, *(f"{worst:.3f}" for worst in np.max(errors, axis=0)))


def unrelated_pairs(data: Path) -> Iterator[tuple[Image, Image]]:
    """Yield parts of different fields and sections, at 2 to 200 photons."""
    rng = np.random.default_rng(0)
    sections = [grey(io.imread(path)) / 255 for path in sorted(data.glob("tissue/*_he.jpg"))]
    for first, second in itertools.combinations([*fields(data), *sections], 2):
        photons = 2 * 100 ** rng.random()
        corners = (rng.integers(0, np.subtract(each.shape, SIDE)) for each in (first, second))
        image, reference = (
            rng.normal(rng.poisson(photons * each[y : y + SIDE, x : x + SIDE].clip(0)), 1)
            for each, (y, x) in zip((first, second), corners, strict=True)
        )
        yield image, reference


def unrelated(data: Path) -> None:
    heading("Unrelated images", ["motion", "refused", "in doubt", "accepted"])
    for motion in ("shift", "rigid", "affine"):
        tried = [
            attempt(lambda a, b, motion=motion: ours(a, b, motion), *each)
            for each in unrelated_pairs(data)
        ]
        refused, doubted = sum(m is None for m, _ in tried), sum(doubt for _, doubt in tried)
        row(motion, refused, doubted - refused, len(tried) - doubted)


def speed(data: Path) -> None:
    """A pair within 2 degrees, which every method can align."""
    heading("A pair of 1024 x 1024", ["", "seconds", "seconds of CPU", "error in pixels"])
    mosaic = np.block([fields(data)[:3], fields(data)[3:], fields(data)[2::-1]])
    each, small = (pair_of(mosaic, 20, 2, 0, side=side) for side in (1024, 64))
    for name, method in methods().items():
        attempt(method, small.image, small.reference)
        start = time.perf_counter(), time.process_time()
        matrix, _ = attempt(method, each.image, each.reference)
        row(
            name, *np.subtract((time.perf_counter(), time.process_time()), start), each.miss(matrix)
        )


if __name__ == "__main__":
    run_tables(__doc__, pairs, stains, beads, unrelated, speed)
