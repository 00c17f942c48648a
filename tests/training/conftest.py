import pytest
from runs import small, write_dataset

from bpnn_lit.train import train


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, tmp_path_factory, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("BPNN_CACHE_DIR", str(tmp_path_factory.getbasetemp() / "training-labels"))


@pytest.fixture(scope="session")
def dataset(tmp_path_factory):
    return write_dataset(tmp_path_factory.mktemp("dataset"))


@pytest.fixture(scope="session")
def settings(dataset):
    """A run with all that could make two runs differ: random depths, uneven batches and a schedule."""
    return small(
        dataset,
        *("model.tied=true", "model.layers=4", "model.min_layers=2", "batch.max_edges=70"),
        *("trainer.max_epochs=5", "trainer.check_val_every_n_epoch=2", "checkpoint_seconds=0"),
        *("common_error_weight=0.5", "convergence_weight=0.01"),
        "model.damping=0.6",  # With this, the best epoch is neither the first nor the last.
    )


@pytest.fixture(scope="session")
def finished(settings, tmp_path_factory):
    """The folder of that run, unbroken and in one process. Tests leave it as it is."""
    folder = tmp_path_factory.mktemp("finished")
    train([*settings, "plots=true"], folder)
    return folder
