"""ND2, on a stand-in for the library, since nothing but Nikon's program writes the format."""

import gc
import sys
from pathlib import Path
from types import SimpleNamespace as Fields

import numpy as np
import pytest

from napari_mixgraph.io.images import AxisStep, read_images

UM = "micrometer"


@pytest.fixture
def nd2(monkeypatch):
    """Return a function that reads frames of (channel, y, x, sample) as a file of these loops."""
    still_open = set()

    def read(pixels, loops, period=0, every=500, upwards=True, recorded=None, calibrated=True):
        frames = pixels.reshape(-1, *pixels.shape[-4:])
        channels, height, width, samples = frames.shape[1:]
        volume = Fields(axesCalibration=(0.3, 0.4, 2.0), axesCalibrated=(calibrated,) * 3)
        colours = [(7, 255, 0, 1.0), (255, 0, 255, 1.0)][:channels]

        class ND2File:
            sizes = loops | {"C": channels, "Y": height, "X": width}
            dtype, is_legacy = frames.dtype, False
            components_per_channel, is_rgb = samples, samples > 2
            attributes = Fields(
                channelCount=channels,
                heightPx=height,
                widthPx=width,
                sequenceCount=recorded or len(frames),
            )
            experiment = (
                Fields(type="TimeLoop", parameters=Fields(periodMs=period)),
                Fields(type="ZStackLoop", parameters=Fields(stepUm=0, bottomToTop=upwards)),
            )
            metadata = Fields(
                channels=[
                    Fields(channel=Fields(name=f"dye {at}", color=colour), volume=volume)
                    for at, colour in enumerate(colours)
                ]
            )

            def __init__(self, path):
                still_open.add(self)

            def close(self, *_):
                still_open.remove(self)

            __enter__, __exit__ = (lambda self: self), close

            def read_frame(self, number):
                return frames[: self.attributes.sequenceCount][number].squeeze()

            def frame_metadata(self, number):
                at = dict(zip(loops, np.unravel_index(number, [*loops.values(), 1]), strict=False))
                stage = Fields(x=100.0 * at.get("P", 0), y=-50.0, z=9.0)
                position = Fields(stagePositionUm=stage, name=f"well {at.get('P', 0)}")
                time = Fields(relativeTimeMs=4000 + every * at.get("T", 0))
                return Fields(channels=[Fields(position=position, time=time)])

        monkeypatch.setitem(sys.modules, "nd2", Fields(ND2File=ND2File))
        Path("a.nd2").write_bytes(b"\xda\xce\xbe\x0a")
        return read_images(Path("a.nd2"))

    yield read
    if still_open:
        gc.collect()
    assert not still_open


def whole(image):
    return image.data[(slice(None),) * len(image.axes)]


def test_each_position_is_an_image_with_its_colours_place_and_frame_times(nd2, pixels):
    data = pixels(3, 2, 4, 2, 6, 8, 1)
    _, second = nd2(data, {"T": 3, "P": 2, "Z": 4})
    assert (second.name, second.axes, second.notes) == ("well 1", "TCZYX", ())
    assert [one[:2] for one in second.channels] == [("dye 0", "07FF00"), ("dye 1", "FF00FF")]
    assert second.steps == {
        "X": AxisStep(0.3, UM, 100),
        "Y": AxisStep(0.4, UM, -50),
        "Z": AxisStep(2, UM, 9),
        "T": AxisStep(0.5, "second"),
    }
    expected = data[:, 1, ..., 0].swapaxes(1, 2)
    np.testing.assert_array_equal(whole(second), expected)
    np.testing.assert_array_equal(
        second.data[1:, 1:, 2:3, 1:4, ::2], expected[1:, 1:, 2:3, 1:4, ::2]
    )


@pytest.mark.parametrize(("period", "seconds"), [(0, 0.5), (510, 0.51), (100, 0.5)])
def test_the_nominal_interval_counts_only_if_the_frames_kept_it(nd2, pixels, period, seconds):
    (image,) = nd2(pixels(5, 1, 6, 8, 1), {"T": 5}, period=period)
    assert image.steps["T"] == AxisStep(seconds, "second")


def test_colour_is_stored_blue_first(nd2, pixels):
    (image,) = nd2(pixels(1, 6, 8, 3), {}, calibrated=False)
    assert (image.axes, image.steps) == ("YXS", {})
    np.testing.assert_array_equal(whole(image), pixels(6, 8, 3)[..., ::-1])


def test_a_stack_that_runs_downwards_keeps_its_step_and_says_so(nd2, pixels):
    (image,) = nd2(pixels(4, 1, 6, 8, 1), {"Z": 4}, upwards=False)
    assert image.steps["Z"] == AxisStep(2, UM, -9)
    assert "downwards" in image.notes[0]


def test_an_acquisition_that_was_stopped_says_what_it_lacks(nd2, pixels):
    first, second, third = nd2(pixels(3, 4, 1, 6, 8, 1), {"P": 3, "Z": 4}, recorded=7)
    assert first.notes == ()
    assert second.notes == ("1 of its planes were not recorded, and are read as blank.",)
    assert whole(second).any(axis=(1, 2)).tolist() == [True, True, True, False]
    assert "stopped" in third.fault
