import dask.array as da
import numpy as np
import pytest

import napari_mixgraph as mg
from napari_mixgraph.pipeline import Settings, _tiling, plan, pyramid

OFFSETS = mg.ChannelOffsets([np.eye(3), [[1, 0, 2.5], [0, 1, -40], [0, 0, 1]]])
DRIFT = mg.Drift([np.eye(3), [[0.99, 0.1, 1], [-0.1, 0.99, 3], [0, 0, 1]]])


def beads(places, shape, widths):
    z, y, x = (
        np.exp(-(((np.arange(size) - along[:, None]) / width) ** 2) / 2)
        for size, along, width in zip(shape, places.T, widths, strict=True)
    )
    return np.einsum("nz,ny,nx->zyx", z, y, x, optimize=True)


def test_beads_give_the_offsets_in_a_volume_despite_hot_pixels(stage):
    shape, shift = np.array([16, 96, 96]), (0.7, -0.4, 0.55)
    places = stage.rng.uniform(4, shape - 5, (14, 3))
    light = [beads(places, shape, (1.5, 1.2, 1.2)), beads(places + shift, shape, (1.8, 1.5, 1.5))]
    image = stage.counts(5 + 500 * np.array(light)) + 3000 * (stage.rng.random((96, 96)) < 0.003)
    offsets = mg.estimate_channel_alignment(image, 0, spatial_ndim=3)
    assert (np.abs(offsets.shifts - [(0, 0, 0), shift]) < (0.1, 0.03, 0.03)).all()
    assert offsets.errors[0] == 0 < offsets.errors[1] < 0.1
    assert offsets.describe(["red", "green"]).startswith("green: moved 0.")


@pytest.mark.parametrize("lazy", [False, True])
def test_each_channel_is_resampled_once_in_a_chain(stage, monkeypatch, lazy):
    monkeypatch.setitem(_tiling.TILE_PIXELS, 2, 32 * 32)
    image, steps = stage.rng.random((2, 2, 70, 90)), [DRIFT, mg.Rotate(20)]
    settings = Settings([OFFSETS, *steps], channel_axis=1, time_axis=0, fill=np.nan)
    made = plan(da.from_array(image) if lazy else image, settings)
    result = np.asarray(made.plain())
    for channel in range(2):
        own = [OFFSETS.at_channel(channel), *steps]
        expected = mg.interpolate(image[:, channel], own, time_axis=0, fill=np.nan)
        np.testing.assert_allclose(result[:, channel], expected, atol=1e-5)


def test_offsets_come_before_a_deskew(stage):
    image, deskew = stage.rng.random((2, 10, 12, 14)), mg.Deskew(30, (0.3, 0.1, 0.1), True)
    offsets = mg.ChannelOffsets([np.eye(4), np.eye(4) + 0.6 * np.eye(4, k=3)])
    result = mg.interpolate(image, [offsets, deskew], channel_axis=0)
    expected = mg.interpolate(image[1], [offsets.at_channel(1), deskew])
    np.testing.assert_allclose(result[1], expected, atol=1e-5)


@pytest.mark.parametrize("method", ["separable", "sequential"])
def test_a_channel_is_denoised_as_if_all_had_its_offset(stage, method):
    image = stage.rng.normal(50 * stage.frames([(0, 0), (1, 0)], (40, 64)), 4)
    keywords = {"channel_axis": 0, "noise": 4, "method": method}
    result = mg.denoise_interpolate(image, OFFSETS, **keywords)
    expected = mg.denoise_interpolate(image, OFFSETS.at_channel(1), **keywords)
    assert np.std(result[1] - expected[1]) < 0.2


def test_align_channels_measures_the_raw_image_wherever_it_stands(stage):
    frames = stage.frames([(0, 0), (2, -3), (1, 4), (3, 1)]).reshape(2, 2, 64, 64)
    steps = [mg.Rotate(90), mg.Stabilise(channel=0), mg.AlignChannels()]
    made = plan(100 * frames, Settings(steps, channel_axis=1, time_axis=0, fill=np.nan))
    assert np.nanmax(np.abs(made.plain() - np.rot90(100 * frames[0, 0]))) < 4
    kinds = [type(step) for step in made.resolved.transform.steps]
    assert kinds == [mg.ChannelOffsets, mg.Drift, mg.Rotate]


def test_each_level_of_a_pyramid_has_the_offsets():
    spots = np.zeros((2, 32, 32))
    spots[0, 8:10, 8:10] = spots[1, 12:14, 6:8] = 1
    offsets = mg.ChannelOffsets([[[1, 0, 0], [0, 1, 0]], [[1, 0, 4], [0, 1, -2]]])
    finest = plan(spots, Settings(offsets, noise=0, channel_axis=0))
    np.testing.assert_allclose(pyramid(finest, [spots[:, ::2, ::2]])[1].run()[:, 4, 4], 1)


SCALED = mg.ChannelOffsets([np.eye(3), np.diag([1.01, 1.01, 1])], shape=(32, 32))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda a: mg.interpolate(a, mg.AlignChannels()), "needs a channel_axis"),
        (lambda a: mg.interpolate(a, OFFSETS), "2 channels, but the image has no channel_axis"),
        (lambda a: mg.interpolate(a[:1], OFFSETS, channel_axis=0), "but the image has 1"),
        (lambda a: mg.interpolate(a, SCALED, channel_axis=0), "same crop"),
        (lambda a: mg.interpolate(a, [OFFSETS, mg.AlignChannels()], channel_axis=0), "twice"),
        (lambda a: mg.estimate_channel_alignment(a, 0, reference=2), "channels 0 to 1"),
        (lambda a: mg.estimate_channel_alignment(a, 0), "Channel 1 shows nothing that matches"),
        (lambda a: mg.AlignChannels(motion="elastic"), "motion must be one of"),
    ],
)
def test_a_mistake_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(np.zeros((2, 16, 16)))
