"""Denoising along time and drift correction, blind, on simulated and on real series.

    python benchmarks/time_lapse.py DATA [TABLE ...]

DATA holds `fmd/clean/` and `fmd-test/`; docs/benchmarks.md says where they come from. bm4d, OpenCV
and pystackreg run if they are installed.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from _common import Image, centre_of, heading, images_in, psnr, row, run_tables
from scipy import ndimage
from skimage import io, registration

import napari_mixgraph as mg

FIELDS = ("Confocal_BPAE_G", "Confocal_FISH", "TwoPhoton_MICE")
FRAMES, SIDE, RIM = 16, 160, 24
PHOTONS = 12
"""At the specimen's 99.5th percentile. The camera adds a read noise of one photon."""
MOTIONS = {"still": (0, 0), "drift 2": (2, 0), "drift 2, flow 0.3": (2, 0.3)}
INNER = np.s_[..., RIM:-RIM, RIM:-RIM]

along_time = partial(mg.denoise_interpolate, time_axis=0)


@dataclass
class Film:
    """A simulated series. `shifts` is how far the stage has moved the picture in each frame."""

    noisy: Image
    truth: Image
    shifts: Image


def specimens(data: Path) -> list[Image]:
    """Return real fields with what is left of their noise blurred away, from 0 to about 1."""
    images = (io.imread(data / "fmd/clean" / f"{name}.png").astype(float) for name in FIELDS)
    smooth = [ndimage.gaussian_filter(centre_of(image, 256), 0.8) for image in images]
    return [image / np.quantile(image, 0.995) for image in smooth]


def film(
    specimen: Image, drift: float = 0, flow: float = 0, photons: float = PHOTONS, seed: int = 0
) -> Film:
    """Film a specimen. The stage's steps and the specimen's speeds have these deviations."""
    rng = np.random.default_rng(seed)
    steps = drift * rng.standard_normal((FRAMES - 1, 2))
    shifts = np.vstack([np.zeros(2), steps.cumsum(axis=0)])
    # Eddies some 40 pixels across, which carry each point at a steady speed.
    eddies = np.array(
        [ndimage.gaussian_filter(a, 14) for a in rng.standard_normal((2, SIDE, SIDE))]
    )
    times = np.arange(FRAMES) - FRAMES / 2
    places = np.mgrid[:SIDE, :SIDE] + (len(specimen) - SIDE) / 2 - shifts[..., None, None]
    places += np.multiply.outer(times, eddies * (flow / eddies.std()))
    views = [ndimage.map_coordinates(specimen, at, mode="reflect") for at in places]
    truth = photons * np.maximum(views, 0)
    return Film(expose(truth, rng), truth, shifts)


def expose(truth: Image, rng: np.random.Generator) -> Image:
    return rng.normal(rng.poisson(truth), 1).astype(np.float32)


def score(result: Image, truth: Image) -> float:
    return psnr((result - truth)[INNER], np.ptp(truth[INNER]))


def gains(data: Path) -> None:
    heading("PSNR, mean of three specimens", ["", "frame by frame", "along time", "gain"])
    for name, motion in MOTIONS.items():
        films = [film(each, *motion, seed=n) for n, each in enumerate(specimens(data))]
        alone, together = (
            np.mean([score(run(each.noisy), each.truth) for each in films])
            for run in (mg.denoise_interpolate, along_time)
        )
        row(name, alone, together, f"{together - alone:+.2f}")
    # Each frame is another field, or another part or side of one.
    fields = [image / np.quantile(image, 0.995) for _, image in images_in(data / "fmd/clean")]
    parts = [np.rot90(fields[n % 6], n // 6)[64:, 64:][:SIDE, :SIDE] for n in range(FRAMES)]
    truth = PHOTONS * ndimage.gaussian_filter(parts, 0.8, axes=(1, 2))
    noisy = expose(truth, np.random.default_rng(0))
    alone, together = (score(run(noisy), truth) for run in (mg.denoise_interpolate, along_time))
    row("nothing in common", alone, together, f"{together - alone:+.2f}")


def repeats(data: Path) -> None:
    heading("Four real repeats of a field", ["field", "frame by frame", "along time"])
    scores = []
    for name, clean in images_in(data / "fmd/clean"):
        paths = sorted((data / "fmd-test/noisy").glob(f"{name}_?.png"))
        noisy = np.array([io.imread(path) for path in paths])
        # The repeats flicker, so the truth's gain and offset are fitted to each.
        truth = [np.polyval(np.polyfit(clean.ravel(), frame.ravel(), 1), clean) for frame in noisy]
        errors = (run(noisy) - truth for run in (mg.denoise_interpolate, along_time))
        scores.append([np.mean([psnr(frame) for frame in error]) for error in errors])
        row(name, *scores[-1])
    row("mean", *np.mean(scores, axis=0))


def events(data: Path) -> None:
    """Add brief events to four places of each drifting specimen, and see what is left of them."""
    places = [(50, 50), (50, 110), (110, 50), (110, 110)]
    films = [film(each, 2, seed=n) for n, each in enumerate(specimens(data))]

    def recovered(shape: Callable[[Image], Image], course: Image) -> list[Image]:
        """Return each method's traces (event, frame), where the event's true peak is 1."""
        traces: list[list[Image]] = [[], [], []]
        for seed, each in enumerate(films):
            added = []
            for place in places:
                offsets = np.mgrid[:SIDE, :SIDE] - (place + each.shifts)[..., None, None]
                around = each.truth[0][tuple(slice(at - 2, at + 3) for at in place)]
                added.append((around.mean() + 1) ** 0.5 * shape(np.hypot(*offsets.swapaxes(0, 1))))
            truth = each.truth + course[:, None, None] * sum(added)
            noisy = expose(truth, np.random.default_rng(seed))
            results = (noisy, mg.denoise_interpolate(noisy), along_time(noisy))
            for found, result in zip(traces, results, strict=True):
                extra = result - each.truth
                found += [(extra * a).sum((1, 2)) / np.square(a).sum((1, 2)) for a in added]
        return [np.array(found) for found in traces]

    heading("Brief events, means of 12", ["", "raw", "frame by frame", "along time"])
    now = FRAMES // 2
    since = np.arange(FRAMES) - now
    for width in (2.5, 1.06):
        traces = recovered(lambda r, w=width: 5 * np.exp(-((r / w) ** 2) / 2), since == 0)
        name = f"a flash of 5 sigma, width {width}"
        row(f"{name}: height kept", *(f"{t[:, now].mean():.0%}" for t in traces))
        leaks = (t[:, [now - 1, now + 1]].mean() for t in traces)
        row(f"{name}: leak to the next frames", *(f"{leak:.0%}" for leak in leaks))
    for height in (3, 1.5):
        course = np.where(since >= 0, np.exp(-since / 3), 0)
        traces = recovered(lambda r, h=height: h * np.clip(4.5 - r, 0, 1), course)
        name = f"a calcium trace of {height} sigma, radius 4"
        row(f"{name}: peak", *(f"{t[:, now].mean():.0%}" for t in traces))
        row(f"{name}: the frame before", *(f"{t[:, now - 1].mean():.0%}" for t in traces))
        row(f"{name}: peaks on time", *(np.sum(t.argmax(1) == now) for t in traces))


def by_phase_correlation(noisy: Image, normalization: str | None = None) -> Image:
    find = partial(registration.phase_cross_correlation, upsample_factor=100)
    return np.array([-find(noisy[0], frame, normalization=normalization)[0] for frame in noisy])


def by_pystackreg(noisy: Image, reference: str = "first") -> Image:
    from pystackreg import StackReg

    found = StackReg(StackReg.TRANSLATION).register_stack(noisy, reference=reference)
    return found[:, 1::-1, 2] - found[0, 1::-1, 2]


def variance_bound(each: Film) -> float:
    """Return the Cramér-Rao bound on a shift's variance along an axis, if the specimen is known.

    A shift from frame 0 has the noise of two frames.
    """
    bounds = []
    for frame in each.truth:
        moved = partial(ndimage.shift, frame, mode="nearest")
        slopes = np.array([(moved(step) - moved(-step)).ravel() / 0.02 for step in np.eye(2) / 100])
        bounds.append(np.trace(np.linalg.inv(slopes / (frame.ravel() + 1) @ slopes.T)) / 2)
    return bounds[0] + float(np.mean(bounds[1:]))


def drift(data: Path) -> None:
    """Each peer gets the better of its settings, for each film."""
    peers = {
        "`phase_cross_correlation`": [
            partial(by_phase_correlation, normalization=n) for n in (None, "phase")
        ]
    }
    if find_spec("pystackreg"):
        peers["pystackreg"] = [partial(by_pystackreg, reference=r) for r in ("first", "previous")]
    methods = {"ours": [lambda noisy: mg.estimate_drift(noisy, 0).shifts], **peers}
    heading("Drift error along an axis, RMS, in pixels", ["photons", *methods, "Cramér-Rao bound"])
    for photons in (PHOTONS, 2):
        films = [
            film(s, 2, 0, photons, 10 * n + k)
            for n, s in enumerate(specimens(data))
            for k in range(6)
        ]
        variances = [
            [min(np.mean((way(f.noisy) - f.shifts)[1:] ** 2) for way in ways) for f in films]
            for ways in methods.values()
        ]
        variances.append([variance_bound(each) for each in films])
        row(photons, *(f"{np.mean(each) ** 0.5:.3f}" for each in variances))


def stabilise(data: Path) -> None:
    """Score against the still specimen, after each method's own mean offset is taken out."""

    def moved_back(frames: Image, shifts: Image, order: int) -> Image:
        pairs = zip(frames, shifts, strict=True)
        return np.array([ndimage.shift(a, -s, order=order, mode="nearest") for a, s in pairs])

    find = by_pystackreg if find_spec("pystackreg") else by_phase_correlation
    scores: dict[str, list[float]] = {}
    for photons in (PHOTONS, 2):
        for seed, specimen in enumerate(specimens(data)):
            each = film(specimen, 2, 0, photons, seed)
            theirs, ours = find(each.noisy), mg.estimate_drift(each.noisy, 0).shifts
            first = moved_back(each.noisy, theirs, 1)
            results = {
                f"{find.__name__[3:]}, linear; then frame by frame": (
                    mg.denoise_interpolate(first),
                    theirs,
                ),
                f"{find.__name__[3:]}, linear; then along time": (along_time(first), theirs),
                "`Stabilise`, cubic; then along time": (
                    along_time(mg.interpolate(each.noisy, mg.Stabilise(), time_axis=0)),
                    ours,
                ),
                "`Stabilise` and along time, in one step": (
                    along_time(each.noisy, mg.Stabilise()),
                    ours,
                ),
            }
            for name, (result, shifts) in results.items():
                offset = (shifts - each.shifts).mean(axis=0)
                truth = moved_back(each.truth[:1], [offset], 3)
                scores.setdefault(name, []).append(score(result, truth))
    heading("Registering first, or in one step: PSNR", ["", f"{PHOTONS} photons", "2 photons"])
    for name, values in scores.items():
        row(name, *np.reshape(values, (2, -1)).mean(axis=1))


def stabilised_noise(run: Callable[[Image], Image]) -> Callable[[Image], Image]:
    """Give a peer the true noise model, through Anscombe's transform and its unbiased inverse."""
    return lambda noisy: (run(2 * np.sqrt(np.maximum(noisy + 1 + 3 / 8, 0))) / 2) ** 2 - 1 - 1 / 8


def with_bm4d(frames: Image) -> Image:
    import bm4d

    return np.moveaxis(bm4d.bm4d(np.moveaxis(frames, 0, -1), 1.0), -1, 0)


def with_opencv(frames: Image, h: float) -> Image:
    import cv2

    unit = 255 / frames.max()
    padded = list(np.pad(frames * unit, [(2, 2), (0, 0), (0, 0)], "reflect").round().astype("u1"))
    denoised = (cv2.fastNlMeansDenoisingMulti(padded, t + 2, 5, h=h * unit) for t in range(FRAMES))
    return np.array(list(denoised)) / unit


def peers(data: Path) -> None:
    methods = {"frame by frame": mg.denoise_interpolate, "along time": along_time}
    if find_spec("bm4d"):
        methods["bm4d"] = stabilised_noise(with_bm4d)
    if find_spec("cv2"):
        for h in (0.6, 0.8, 1.0):
            methods[f"OpenCV, 5 frames, h {h} sigma"] = stabilised_noise(partial(with_opencv, h=h))
    films = [film(specimens(data)[0], *motion) for motion in MOTIONS.values()]
    along_time(films[0].noisy[:3])
    heading(f"{FIELDS[0]}; peers know the noise", ["", *MOTIONS, "seconds", "seconds of CPU"])
    for name, run in methods.items():
        start = time.perf_counter(), time.process_time()
        results = [run(each.noisy) for each in films]
        taken = np.subtract((time.perf_counter(), time.process_time()), start) / len(films)
        row(name, *(score(r, each.truth) for r, each in zip(results, films, strict=True)), *taken)


if __name__ == "__main__":
    run_tables(__doc__, gains, repeats, events, drift, stabilise, peers)
