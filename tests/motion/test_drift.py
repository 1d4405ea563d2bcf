import dask.array as da
import numpy as np
import pytest

import napari_mixgraph as mg
from napari_mixgraph.pipeline import Settings, plan, pyramid

STEPS = [(0, 0), (2, -3), (-4, 1)]
DRIFT = mg.Drift([[[1, 0, y], [0, 1, x]] for y, x in STEPS])


@pytest.fixture
def frames(stage):
    return 100 * stage.frames(STEPS, (48, 56))


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("change", [DRIFT, mg.Stabilise()])
def test_every_frame_lands_on_frame_0(frames, change, lazy):
    made = plan(
        da.from_array(frames) if lazy else frames, Settings(change, fill=np.nan, time_axis=0)
    )
    result = np.asarray(made.plain())
    assert np.isfinite(result).sum(axis=(1, 2)).tolist() == [48 * 56, 46 * 53, 44 * 55]
    assert np.nanmax(np.abs(result - frames[0])) < 1  # A fiftieth of a pixel.


@pytest.mark.parametrize("order", [1, -1])
def test_stabilise_means_the_same_anywhere_in_a_list(frames, order):
    steps = [mg.Stabilise(), mg.Rotate(90)][::order]
    result = mg.interpolate(frames, steps, time_axis=0, fill=np.nan)
    assert np.nanmax(np.abs(result - np.rot90(frames[0]))) < 1  # A fiftieth of a pixel.


def test_a_raw_mosaic_is_stabilised_by_the_specimen_not_by_its_pattern(stage):
    grey = 100 * stage.frames(STEPS, specimen=stage.specimen(width=3))
    raw = grey * np.tensordot([1, 3, 0.5], mg.Demosaic().observed((64, 64)), 1)
    made = plan(raw, Settings([mg.Demosaic(), mg.Stabilise()], time_axis=0))
    np.testing.assert_allclose(made.drift.shifts, STEPS, atol=0.15)
    assert made.resolved.transform.steps == (mg.Demosaic(), made.drift)


def test_each_level_of_a_pyramid_follows_the_drift():
    spots = np.zeros((2, 32, 32))
    spots[0, 8:10, 8:10] = spots[1, 12:14, 6:8] = 1
    drift = mg.Drift([[[1, 0, 0], [0, 1, 0]], [[1, 0, 4], [0, 1, -2]]])
    finest = plan(spots, Settings(drift, noise=0, time_axis=0))
    coarse = pyramid(finest, [spots[:, ::2, ::2]])[1].run().compute()
    np.testing.assert_allclose(coarse[:, 4, 4], 1)


def test_a_frame_that_was_not_registered_raises_a_warning(frames):
    frames[1] = 0
    with pytest.warns(mg.NoiseWarning, match="in frame 1 "):
        mg.interpolate(frames, mg.Stabilise(), time_axis=0)


def test_the_table_holds_the_path(tmp_path):
    turned = mg.Drift([np.eye(3), [[0, -1, 9], [1, 0, 0], [0, 0, 1]]], centre=(4, 5), failed=[1])
    turned.save(tmp_path / "drift.csv")
    table = np.genfromtxt(tmp_path / "drift.csv", delimiter=",", names=True)
    assert table[1].tolist() == (1, 0, -1, 0, 0, -1, 9, 1, 0, 0)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        DRIFT.save(tmp_path / "drift.csv")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda a: mg.interpolate(a, mg.Stabilise()), "needs a time_axis"),
        (lambda a: mg.interpolate(a[:2], DRIFT, time_axis=0), "3 frames, but the image has 2"),
        (lambda a: mg.interpolate(a, [DRIFT, mg.Stabilise()], time_axis=0), "twice"),
        (lambda a: mg.estimate_drift(a, None), "needs a time_axis"),
        (lambda a: mg.estimate_drift(a, 3), "no time_axis 3"),
        (lambda a: mg.estimate_drift(a[0], 0), "besides its time_axis"),
        (lambda a: mg.estimate_drift(a, 0, channel_axis=-3), "both the time_axis and"),
        (lambda a: mg.estimate_drift(a, 0, channel=1), "no channel_axis"),
        (lambda a: mg.Stabilise("elastic"), "motion must be one of"),
        (lambda a: mg.Drift(np.eye(3)), "one matrix for each frame"),
        (lambda a: mg.Drift([np.eye(3), np.diag([1, 0, 1])]), "Frame 1 .*singular"),
        (lambda a: mg.Drift([np.eye(3)], errors=[0, 1]), "errors must be one number"),
        (lambda a: mg.Drift([np.eye(3)], cause="noise"), "cause needs errors"),
        (lambda a: mg.Drift([np.eye(3)], failed=[1]), "frames from 0 to 0"),
    ],
)
def test_a_mistake_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(np.zeros((3, 16, 16)))
