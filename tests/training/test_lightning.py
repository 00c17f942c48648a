"""The module and the DataModules under a Trainer of the user's own."""

import csv
import math
from pathlib import Path

import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import EarlyStopping, LearningRateMonitor, ModelCheckpoint
from pytorch_lightning.loggers import CSVLogger
from pytorch_lightning.plugins import MixedPrecision
from runs import metrics_of, small

from bpnn_lit.domains import FilesDomain, IsingDomain, SatDomain, SbmDomain
from bpnn_lit.errors import ConfigError
from bpnn_lit.nn import build, load_model
from bpnn_lit.report.runs import Run
from bpnn_lit.train import train
from bpnn_lit.training import LnZRegression

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(logging interval|LeafSpec|tensorboardX|need to be provided)"
)


def trainer(**settings):
    quiet = {"enable_progress_bar": False, "enable_model_summary": False, "accelerator": "cpu"}
    return pl.Trainer(**quiet | {"max_epochs": 2} | settings)


def grids(**settings):
    return IsingDomain(**{"size": 3, "train_graphs": 12, "val_graphs": 5, "test_graphs": 3} | settings)


def regression(data, **settings):
    torch.manual_seed(0)
    return LnZRegression(build("bpnn_message", data=data, layers=2), **settings)


@torch.no_grad()
def estimates(model, examples):
    return np.array([model.eval()(example.graph).ln_z.item() for example in examples])


def rmse(model, examples):
    return math.sqrt(np.mean((estimates(model, examples) - [example.ln_z for example in examples]) ** 2))


def weights(module):
    return torch.cat([weight.detach().flatten() for weight in module.parameters()])


class Watch(pl.Callback):
    def __init__(self):
        self.epochs, self.gradients = {}, []

    def on_train_batch_end(self, trainer, module, outputs, batch, index):
        self.epochs.setdefault(trainer.current_epoch, []).append(batch.names)
        self.gradients.append(
            torch.cat([w.grad.flatten() for w in module.parameters() if w.grad is not None])
        )


@pytest.mark.parametrize("domain", ["ising", "sat", "sbm", "files"])
def test_every_domain_fits_validates_tests_predicts_and_reloads(domain, dataset):
    data = {
        "ising": grids,
        "sat": lambda: SatDomain(graphs=6, families=["ksat"], generators={"ksat": {"variables": 10}}),
        "sbm": lambda: SbmDomain(nodes=4, train_graphs=1, val_graphs=1),
        "files": lambda: FilesDomain(dataset),
    }[domain]()
    module, fitter = regression(data, lr=np.float64(0.01)), trainer()
    untrained = weights(module)
    fitter.fit(module, datamodule=data)
    assert not torch.equal(weights(module), untrained)
    val = data.examples()["val"]
    test = data.examples().get("test", val)
    for call, key, examples in ((fitter.validate, "val_rmse", val), (fitter.test, "test_rmse", test)):
        expected = pytest.approx(rmse(module.model, examples), abs=1e-4)
        assert call(module, datamodule=data, verbose=False) == [{key: expected}]
    predicted = torch.cat(fitter.predict(module, datamodule=data))
    np.testing.assert_allclose(predicted, estimates(module.model, test), atol=1e-4)
    again = LnZRegression.load_from_checkpoint(fitter.checkpoint_callback.best_model_path)
    assert torch.equal(weights(again), weights(module)) and again.hparams.lr == 0.01


def test_a_score_does_not_depend_on_what_was_scored_before():
    first, second = grids(), grids(max_coupling=50.0, size=4, seed=1)
    module, scorer = regression(first), trainer()
    for call in ("validate", "test"):
        a, b, a_again = (
            getattr(scorer, call)(module, data, verbose=False) for data in (first, second, first)
        )
        assert a == a_again != b
        assert b == getattr(trainer(), call)(regression(first), second, verbose=False)


def test_each_shift_is_a_test_set_and_test_rmse_pools_them():
    data = grids(shifts={"strong": {"max_coupling": 20}, "large": {"size": 4}})
    module, sets = regression(data), data.examples()
    expected = {f"{name}_rmse": rmse(module.model, sets[name]) for name in ("strong", "large")}
    expected["test_rmse"] = rmse(module.model, sets["strong"] + sets["large"])
    strong, large = trainer().test(module, data, verbose=False)
    assert strong | large == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("max_edges", [10**6, 70])
def test_each_epoch_has_every_graph_once_in_a_new_order(dataset, max_edges):
    data, watch = FilesDomain(dataset).batched(3, max_edges), Watch()
    trainer(max_epochs=4, callbacks=[watch]).fit(regression(data), data)
    orders = [tuple(name for batch in batches for name in batch) for batches in watch.epochs.values()]
    assert len(set(orders)) == 4
    for order in orders:
        assert sorted(order) == sorted(example.name for example in data.examples()["train"])


def test_stock_callbacks_and_loggers():
    data = grids()
    best, stop = ModelCheckpoint(monitor="val_rmse"), EarlyStopping("val_rmse", min_delta=1e9, patience=2)
    callbacks = [best, stop, LearningRateMonitor("epoch")]
    trainer(max_epochs=6, callbacks=callbacks, logger=CSVLogger("logs"), log_every_n_steps=1).fit(
        regression(data, lr=0.01), data
    )
    with open("logs/lightning_logs/version_0/metrics.csv") as stream:
        rows = list(csv.DictReader(stream))
    rates, scores, losses = (
        [float(row[key]) for row in rows if row[key]] for key in ("lr-AdamW", "val_rmse", "train_loss")
    )
    assert rates == pytest.approx([0.005 * (1 + math.cos(math.pi * epoch / 6)) for epoch in range(3)])
    assert len(scores) == len(losses) == 3
    kept = LnZRegression.load_from_checkpoint(best.best_model_path).model
    assert rmse(kept, data.examples()["val"]) == pytest.approx(min(scores), abs=1e-4)


def test_ckpt_path_resumes_exactly():
    data, every = grids(), ModelCheckpoint("every", "{epoch}", save_top_k=-1)
    unbroken, resumed = regression(data), regression(data)
    trainer(max_epochs=3, callbacks=[every]).fit(unbroken, data)
    trainer(max_epochs=3, enable_checkpointing=False).fit(resumed, grids(), ckpt_path="every/epoch=0.ckpt")
    assert torch.equal(weights(resumed), weights(unbroken))


def test_the_command_trains_these_same_objects(dataset):
    train(small(dataset, "keep=last"), "run")
    data = FilesDomain(dataset).batched(size=3, seed=0)
    torch.manual_seed(0)
    module = LnZRegression(build("bpnn_d", data, layers=2), lr=0.01)
    trainer(max_epochs=3, gradient_clip_val=1.0).fit(module, data)
    assert torch.equal(weights(module), weights(load_model("run").model))
    assert torch.equal(weights(module), weights(LnZRegression.load_from_checkpoint("run/last.ckpt")))


def test_a_checkpoint_of_format_1_loads_as_a_module():
    path = Path(__file__).parents[1] / "fixtures/run-v1/last.ckpt"
    stored = torch.load(path, weights_only=True)["state_dict"]
    torch.testing.assert_close(dict(LnZRegression.load_from_checkpoint(path).state_dict()), dict(stored))


def test_the_callbacks_group(dataset):
    callbacks = ["callbacks=[early_stopping,model_checkpoint,lr_monitor]", "trainer.max_epochs=9"]
    stop = ["callbacks.early_stopping.patience=2", "callbacks.early_stopping.min_delta=1e9"]
    assert train(small(dataset, *callbacks, *stop), "run")["epochs"] == 3
    assert len(list(Path("run/checkpoints").glob("*.ckpt"))) == 3
    assert Run.read(Path("run")).history()[1]["lr-AdamW"] == pytest.approx(0.01)
    assert train(["resume=run"], "run")["epochs"] == 3
    assert train(["resume=run", "callbacks=[]"], "run")["epochs"] == metrics_of("run")["epochs"] == 9


def test_scaled_gradients_are_clipped_after_they_are_unscaled():
    def first_gradient(**settings):
        data, watch = grids(), Watch()
        trainer(max_steps=1, gradient_clip_val=1e-3, callbacks=[watch], **settings).fit(
            regression(data), data
        )
        return watch.gradients[0]

    scaled = first_gradient(plugins=[MixedPrecision("16-mixed", "cpu", torch.amp.GradScaler("cpu"))])
    assert scaled.norm().item() == pytest.approx(1e-3, rel=1e-3)
    torch.testing.assert_close(scaled, first_gradient(), rtol=1e-3, atol=1e-8)


def test_clipping_by_value():
    data, watch = grids(), Watch()
    clipping = {"gradient_clip_val": 1e-3, "gradient_clip_algorithm": "value"}
    trainer(max_steps=1, callbacks=[watch], **clipping).fit(regression(data), data)
    assert watch.gradients[0].abs().max().item() == pytest.approx(1e-3)
    assert watch.gradients[0].norm() > 2e-3


def test_what_cannot_be_trained_says_why():
    with pytest.raises(ConfigError, match="lr=-1"):
        regression(None, lr=-1)
    with pytest.raises(ConfigError, match="it is a SavedModel"):
        LnZRegression(load_model("cnf"))
    with pytest.raises(ConfigError, match="bp has no weights"):
        trainer().fit(LnZRegression(build("bp")), grids())
