"""Running PyTorch Lightning hundreds of times: silently, on one thread, and writing no files."""

import logging
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from lightning_fabric.plugins.environments.lightning import LightningEnvironment

from glucast.arrays import Floats


class _LossRecorder(pl.Callback):
    """A callback that keeps the loss of each training step."""

    def __init__(self) -> None:
        self.losses: list[float] = []

    def on_train_batch_end(self, trainer: Any, module: Any, outputs: Any, *batch: Any) -> None:
        self.losses.append(float(outputs["loss"]))


def fit_quietly(
    module: pl.LightningModule, batches: Iterable[Any], **trainer_options: Any
) -> Floats:
    """Train a module on the batches, and return the loss at each step."""
    recorder = _LossRecorder()
    logger = logging.getLogger("pytorch_lightning")
    previous_level = logger.level
    previous_threads = torch.get_num_threads()
    logger.setLevel(logging.ERROR)
    # More threads gain little at this size, and would make rounding depend on the machine.
    torch.set_num_threads(1)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="pytorch_lightning")
            trainer = pl.Trainer(
                accelerator="cpu",
                devices=1,
                # Otherwise Lightning would take a SLURM or MPI job for distributed training.
                plugins=LightningEnvironment(),
                barebones=True,
                callbacks=recorder,
                **trainer_options,
            )
            trainer.fit(module, batches)
    finally:
        logger.setLevel(previous_level)
        torch.set_num_threads(previous_threads)
    return np.array(recorder.losses, np.float32)
