import os
import pickle
import subprocess
import sys
import threading
import time
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import zarr

import napari_mixgraph as mg
from napari_mixgraph.pipeline import Settings, _eager, _lazy_tile, collect_findings, plan, pyramid
from napari_mixgraph.pipeline._worker import Worker
from napari_mixgraph.runtime import _threads, thread_count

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
def test_lazy_mosaics_and_rotations_equal_eager_ones():
    image = noisy((2, 70, 91))
    for settings in (Settings(mg.Demosaic("GBRG")), CHEAP):
        lazy, eager = plan(da.from_array(image, 35), settings), plan(image, settings)
        np.testing.assert_allclose(lazy.plain(), eager.plain(), atol=1e-3)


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


def test_equal_calls_get_equal_names_and_no_others_do():
    def name(offset=0, **keywords):
        image = da.from_array(noisy((2, 40, 40)) + offset, 20)
        return mg.denoise_interpolate(image, **{"transform": TURN, "noise": 10} | keywords).name

    changes = [
        {"offset": 1},
        {"transform": mg.Rotate(20.001)},
        {"noise": 11},
        {"strength": 2},
        {"denoiser": mg.PatchGraph("fast")},
        {"time_axis": 0},
        {"fill": 1},
        {"missing": np.eye(40)},
        {"missing": np.eye(40)[::-1]},
    ]
    names = [name(**change) for change in [{}, *changes]]
    assert len(set(names)) == len(names)
    assert [name(**change) for change in [{}, *changes]] == names


def test_a_run_that_keeps_a_record_shares_no_chunks_with_another():
    image = da.ones((40, 40))
    assert plan(image, CHEAP).run().name != plan(image, CHEAP).run().name


def test_a_scheduler_is_not_sent_the_tasks_of_planes_that_it_will_not_compute():
    stack = da.ones((20_000, 16, 16), chunks=(1, 16, 16))
    ours, plain = (pickle.dumps(array[500].dask) for array in (mg.interpolate(stack, TURN), -stack))
    assert len(ours) < 4 * len(plain)


def test_lazy_results_work_under_query_planning():
    script = """
import dask.array as da, numpy as np, napari_mixgraph as mg
image = np.random.default_rng(0).random((2, 30, 40))
lazy = mg.interpolate(da.from_array(image, 16).rechunk(20) + 1, mg.Zoom(2))
assert np.allclose(lazy[1].compute(), mg.interpolate(image + 1, mg.Zoom(2))[1])
"""
    environment = os.environ | {"DASK_ARRAY__QUERY_PLANNING": "True"}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(("free", "expected"), [(0, 1), (10**12, 3)])
def test_the_free_memory_decides_how_many_tiles_run_at_once(monkeypatch, lazy, free, expected):
    running, counts, meeting = [], [], threading.Barrier(expected, timeout=10)

    def write(*_):
        running.append(None)
        meeting.wait()
        time.sleep(0.01)
        counts.append(len(running))
        running.pop()

    monkeypatch.setattr(Worker, "write", write)
    monkeypatch.setattr(_eager, "free_memory", lambda limit: free)
    monkeypatch.setattr("napari_mixgraph.pipeline._plan.require_memory", lambda *_: None)
    image = noisy((6, 20, 20))
    result = mg.interpolate(da.from_array(image) if lazy else image, TURN, threads=3)
    if lazy:
        result.compute(scheduler="threads", num_workers=3)
    assert max(counts) == expected


@pytest.fixture
def client():
    """A cluster of one worker with one thread, in this process."""
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=1, processes=False, memory_limit="64GB", **options
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def test_a_dask_worker_keeps_to_its_share(client, monkeypatch):
    seen, room = set(), _lazy_tile._room
    monkeypatch.setattr(_threads, "usable_cores", lambda: 64)
    monkeypatch.setattr(Worker, "write", lambda *_: seen.add(thread_count()))
    monkeypatch.setattr(_lazy_tile, "_room", lambda *given: seen.add(given[1]) or room(*given))
    mg.interpolate(da.ones((20, 20)), TURN).compute()
    (worker,) = client.scheduler_info()["workers"].values()
    assert seen == {1, worker["memory_limit"]}


def test_a_cluster_reports_what_a_local_run_does(client):
    image = noisy((3, 96, 96))
    image[:, 40, 50] = 5000
    settings = Settings(noise=3)
    local, remote = plan(image, settings), plan(da.from_array(image), settings)
    local.run()
    collect_findings(client)
    remote.run().compute()
    assert local.report.doubts
    assert local.report.outliers >= 3
    assert remote.report.to_dict() == local.report.to_dict()


def test_a_script_hears_the_doubts_of_a_cluster(client):
    with pytest.warns(mg.NoiseWarning, match="Noise is left") as caught:
        mg.denoise_interpolate(da.from_array(noisy((96, 96))), noise=3).compute()
    # The worker shares this process, so its own warning is caught too.
    assert any(Path(each.filename).name == "client.py" for each in caught)
