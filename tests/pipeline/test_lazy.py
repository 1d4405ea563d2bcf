import os
import time

import dask.array as da
import numpy as np
import pytest
import zarr

import napari_mixgraph as mg
from napari_mixgraph.pipeline import Settings, plan, pyramid

TURN = mg.Rotate(20)
CHEAP = Settings(TURN, mg.Gaussian())


def noisy(shape):
    return np.random.default_rng(0).normal(100, 10, shape).astype(np.float32)


def recorded(size, reads, blank=lambda place: False):
    """A lazy square of noise in chunks of 512, which notes each chunk that is read."""

    def read(block_id):
        reads.append(block_id)
        return noisy((512, 512)) * (not blank(block_id))

    chunks = ((512,) * (size // 512),) * 2
    return da.map_blocks(
        read, chunks=chunks, meta=np.empty((0, 0), np.float32), name=f"r-{id(reads)}"
    )


@pytest.mark.usefixtures("small_tiles")
@pytest.mark.parametrize(("store", "lazy_mask"), [(da.from_array, False), (zarr.array, True)])
def test_lazy_equals_eager(store, lazy_mask):
    image, holes = noisy((2, 2, 50, 70)), noisy((50, 70)) > 120
    missing = store(holes, chunks=(30, 50)) if lazy_mask else holes
    keywords = {"denoiser": mg.Gaussian(), "channel_axis": 1, "fill": -1}
    lazy = mg.denoise_interpolate(
        store(image, chunks=(2, 1, 33, 40)), TURN, missing=missing, **keywords
    )
    eager = mg.denoise_interpolate(image, TURN, missing=holes, **keywords)
    assert isinstance(lazy, da.Array)
    assert (lazy.shape, lazy.dtype) == (eager.shape, eager.dtype)
    np.testing.assert_allclose(lazy.compute(), eager, atol=1e-3)


@pytest.mark.usefixtures("small_tiles")
def test_lazy_mosaics_and_masks_equal_eager_ones():
    image = noisy((2, 70, 91))
    for settings in (Settings(mg.Demosaic("GBRG")), CHEAP):
        lazy, eager = plan(da.from_array(image, 35), settings), plan(image, settings)
        np.testing.assert_allclose(lazy.plain(), eager.plain(), atol=1e-3)
        assert np.array_equal(lazy.inside().compute(), eager.inside())


def test_a_window_of_a_huge_image_reads_only_nearby_chunks():
    reads = []
    made = plan(recorded(100_352, reads), Settings(TURN, strength=0))
    assert not reads
    result = made.run()
    assert not made.noise.channel(0).is_silent
    assert 0 < len(reads) <= 16
    reads.clear()
    assert not result[:512, :512].compute().any()
    assert not reads
    window = np.s_[64_600:65_112, 64_600:65_112]
    values = result[window].compute()
    assert len(reads) == len(set(reads))
    assert np.abs(np.array(reads) - 98).max() <= 4
    np.testing.assert_allclose(made.compute(window), values, atol=1e-3)


@pytest.mark.usefixtures("small_tiles")
@pytest.mark.parametrize(
    "index",
    [
        np.s_[1, 50:90, 130:300, 1:],
        np.s_[..., 200:40:-3, 77, 0],
        np.s_[:, [3, 200]],
        np.s_[0, None, 5:5],
    ],
)
def test_a_slice_of_a_result_of_many_tiles_is_that_part_of_it(index):
    image = noisy((2, 300, 320, 2))
    expected = mg.interpolate(image, TURN, channel_axis=-1)
    result = mg.interpolate(da.from_array(image, 100), TURN, channel_axis=-1)
    np.testing.assert_allclose(result[index].compute(), expected[index], atol=1e-3, strict=True)
    assert result[0, 50:90, 50:90].npartitions == 1
    mixed = np.maximum(da.zeros(result.shape) + result, result) - result
    assert not mixed[0, :9, 99].compute().any()
    result[:, 60] = -1
    assert (result[0, 60, 50:90].compute() == -1).all()


def test_the_noise_sample_looks_past_padding():
    image = recorded(8192, [], blank=lambda place: place[0] > 1)
    assert mg.estimate_noise(image).channel(0).variance(100) == pytest.approx(100, rel=0.1)


def test_a_coarse_level_reads_no_finer_one():
    fine, middle, coarse = reads = [], [], []
    finest, *levels = (recorded(2048 >> n, reads[n]) for n in range(3))
    results = [level.run() for level in pyramid(plan(finest, CHEAP), levels)]
    assert [result.shape[0] for result in results] == [2625, 1312, 656]
    for seen in reads:
        seen.clear()
    assert results[2].compute()[200:400, 200:400].std() < 5
    assert coarse
    assert not fine
    assert not middle


@pytest.mark.parametrize(
    "change",
    [
        TURN,
        mg.Zoom(3),
        mg.Rectify([(5, 9), (2, 150), (120, 140), (110, 3)]),
        mg.CoordinateMap(np.indices((99, 120)) + 10.5),
    ],
)
def test_levels_overlay_each_other(change):
    y, x = np.indices((128, 160))
    spot = np.exp(-((y - 50) ** 2 + (x - 90) ** 2) / 100)
    levels = [mg.interpolate(spot, mg.Zoom(1 / n), order=0) for n in (2, 4)]
    centres = []
    for level in pyramid(plan(spot, Settings(change)), levels):
        image = level.plain().compute()
        centre = (np.indices(image.shape) * image).sum(axis=(1, 2)) / image.sum()
        centres.append((centre + 0.5) / image.shape)
    np.testing.assert_allclose(centres, [centres[0]] * 3, atol=0.001)


def test_an_enlarged_pyramid_still_ends_in_an_overview():
    finest = plan(da.ones((4096, 4096)), Settings(mg.Zoom(4), noise=1))
    sizes = [level.shape[0] for level in pyramid(finest, [da.ones((2048, 2048))])]
    assert sizes == [16384, 8192, 4096, 2048]


def test_the_coarse_levels_of_a_mosaic_are_grey():
    levels = pyramid(plan(noisy((32, 32)), Settings(mg.Demosaic())), [noisy((16, 16))])
    assert np.array_equal(levels[1].plain().compute(), np.dstack([noisy((16, 16))] * 3))


@pytest.mark.usefixtures("small_tiles")
def test_a_cluster_finishes_after_losing_a_worker(tmp_path):
    distributed = pytest.importorskip("distributed")
    image, gate = noisy((4, 60, 60)), tmp_path / "open"

    def held(block, block_id):
        # The last plane waits, so that the run is surely unfinished when the worker stops.
        while block_id[0] == 3 and not gate.exists():
            time.sleep(0.02)
        return block

    source = da.from_array(image, (1, 60, 60)).map_blocks(held, meta=image[:0])
    result = mg.denoise_interpolate(source, TURN, mg.Gaussian(), noise=10)
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=2,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        tiles = distributed.futures_of(persisted := client.persist(result))
        first = next(distributed.as_completed(t for t in tiles if t.key[1:] == (0, 1, 1)))
        (holder, *_) = client.who_has([first])[first.key]
        (nanny,) = (n for n in cluster.workers.values() if n.worker_address == holder)
        os.kill(nanny.pid, 9)
        assert not all(tile.done() for tile in tiles)
        gate.touch()
        values = persisted.compute()
    expected = mg.denoise_interpolate(image, TURN, mg.Gaussian(), noise=10)
    np.testing.assert_allclose(values, expected, atol=1e-3)
