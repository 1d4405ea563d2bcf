import dask
import pytest

from napari_mixgraph.batch._scheduler import cluster_store


def test_a_client_that_cannot_connect_never_becomes_the_default_scheduler():
    with pytest.raises(ConnectionError) as caught, cluster_store("nonsense://"):
        pass
    # The traceback keeps the failed client alive, as a caller's own error handling would.
    assert "No dask scheduler answers" in str(caught.value)
    assert dask.config.get("scheduler", None) is None
