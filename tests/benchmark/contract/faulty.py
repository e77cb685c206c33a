"""Methods that each break the contract in one way, on purpose."""

import os
from typing import ClassVar

import numpy as np
import torch
from torch import nn

from mtsad.models import Forecaster, Method, Traits


class Sound(Method):
    traits = Traits(outputs=("score",), deterministic=True, windowed=False)

    def outputs(self, batch):
        return {"score": self.score(batch.values[:, -1])}

    def score(self, rows):
        return rows.square().sum(dim=1)


class SoundForecaster(Forecaster):
    def build(self):
        inputs = self.config.window * self.sensors
        self.network = nn.Sequential(nn.Flatten(), nn.Linear(inputs, self.sensors))


class Flat(Sound):
    def score(self, rows):
        return torch.ones(len(rows))


class Crashes(Sound):
    def score(self, rows):
        return rows[:, 99]


class Unseeded(Sound):
    def build(self):
        self.register_buffer("offset", torch.tensor(np.random.default_rng().random()))

    def score(self, rows):
        return super().score(rows + self.offset)


class SecretlyRandom(Sound):
    def score(self, rows):
        return super().score(rows + self.seed)


class NeverRandom(Sound):
    traits = Traits(outputs=("score",), windowed=False)


class CentresOnItsBatch(Sound):
    def score(self, rows):
        return super().score(rows - rows.mean(dim=0))


class SumsItsBatchSoFar(Sound):
    def score(self, rows):
        return super().score(rows).cumsum(dim=0)


class FitsOnEverything(SoundForecaster):
    def before_training(self, training):
        self.network[1].bias.fill_(float(self.trainer.datamodule.series.values.mean()))


class GoesRoundTheMask(SoundForecaster):
    def before_training(self, training):
        self.network[1].bias.fill_(self.trainer.datamodule.split.series.values[:50].mean())


class IgnoresTheMask(Sound):
    traits = Traits(outputs=("score",), deterministic=True, windowed=False, takes_missing=True)


class FixedWindow(Forecaster):
    def build(self):
        self.network = nn.Sequential(nn.Flatten(), nn.Linear(10 * self.sensors, self.sensors))


class ForgetsToDeclare(Sound):
    traits = Traits(outputs=("score",), deterministic=True)


class NeedsThreeSensors(Sound):
    def score(self, rows):
        return rows.topk(3).values.sum(dim=1)


class DividesBySpread(Sound):
    def build(self):
        self.register_buffer("spread", torch.ones(self.sensors))

    def calibrate(self, training, validation):
        self.spread = next(iter(training)).values[:, -1].std(dim=0)

    def score(self, rows):
        return super().score(rows / self.spread)


class LearnsInAnAttribute(Sound):
    centre = 0

    def calibrate(self, training, validation):
        self.centre = next(iter(training)).values[:, -1].mean(dim=0)

    def score(self, rows):
        return super().score(rows - self.centre)


class SqueezesABatchOfOne(Sound):
    def score(self, rows):
        # With one row, squeeze() also drops the batch axis, and a sensor is taken for a row.
        squares = rows[:, None].square().squeeze()
        return torch.stack([squares[row].sum() for row in range(len(rows))])


class DependsOnItsProcess(Sound):
    def score(self, rows):
        return super().score(rows) + os.getpid()


class LearnsInItsClass(Sound):
    centres: ClassVar = {}

    def calibrate(self, training, validation):
        self.centres[self.sensors] = next(iter(training)).values[:, -1].mean(dim=0)

    def score(self, rows):
        return super().score(rows - self.centres.get(self.sensors, 0))


class LearnsAtTheEnd(SoundForecaster):
    def on_train_end(self):
        super().on_train_end()
        self.network[1].bias.data += 1


class HoldsALambda(Sound):
    def build(self):
        self.score = lambda rows: rows.square().sum(dim=1)


class SeedsInOutputs(Sound):
    def score(self, rows):
        torch.manual_seed(int.from_bytes(os.urandom(4)))
        return super().score(rows)
