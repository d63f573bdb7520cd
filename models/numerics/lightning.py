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


class _LossCurve(pl.Callback):
    def __init__(self) -> None:
        self.losses: list[float] = []

    def on_train_batch_end(self, trainer: Any, module: Any, outputs: Any, *batch: Any) -> None:
        self.losses.append(float(outputs["loss"]))


def fit_quietly(module: pl.LightningModule, batches: Iterable[Any], **limits: Any) -> Floats:
    """Gives the loss at each step."""
    curve = _LossCurve()
    logger = logging.getLogger("pytorch_lightning")
    level, threads = logger.level, torch.get_num_threads()
    logger.setLevel(logging.ERROR)
    # More threads gain little at this size, and would make rounding depend on the machine.
    torch.set_num_threads(1)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="pytorch_lightning")
            # Left to guess, it would take a SLURM or MPI job's variables for its own.
            alone = LightningEnvironment()
            trainer = pl.Trainer(
                accelerator="cpu",
                devices=1,
                plugins=alone,
                barebones=True,
                callbacks=curve,
                **limits,
            )
            trainer.fit(module, batches)
    finally:
        logger.setLevel(level)
        torch.set_num_threads(threads)
    return np.array(curve.losses, np.float32)
