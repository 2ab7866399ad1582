"""Cheap models and data. They have a module of their own so that other processes can load them."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import ssfactor as ssf


def exact_panel(periods=70):
    """Small integers, so the data are the same on every platform and with every NumPy."""
    steps = np.arange(periods)
    values = {"y": steps**2 % 17, "x": (steps**3 + 5 * steps) % 23}
    return ssf.Panel(pd.DataFrame(values, pd.period_range("2000-01", periods=periods, freq="M")))


@dataclass(frozen=True)
class Last:
    shift: float = 0.0

    def forecast_window(self, window, target, horizon):
        return window.own_lags(target, 1).iloc[-1, 0] + self.shift


class Warm:
    """Counts the windows since the last cold start, so any change in the chain of starts shows."""

    def forecast_window(self, window, target, horizon):
        chain = window.once("chain", lambda earlier: (earlier or 0) + 1)
        return ssf.Prediction(window.panel.stationary()[target].sum(), 1.0, choices={"n": chain})


@dataclass(frozen=True)
class Mortal(Warm):
    """Logs each window's length, and kills its process the first time that it sees `fatal`."""

    folder: str
    fatal: int

    def forecast_window(self, window, target, horizon):
        with open(Path(self.folder, "log"), "a") as log:
            print(len(window.panel.index), file=log)
        if len(window.panel.index) == self.fatal:
            die_once(self.folder)
        return super().forecast_window(window, target, horizon)


def die_once(folder):
    marker = Path(folder, "died")
    if not marker.exists():
        marker.touch()
        os.kill(os.getpid(), 9)


def draw(seed, folder=None, fatal=None):
    if seed == fatal:
        die_once(folder)
    return seed, np.random.default_rng(seed).normal()


def run(models, panel=None, targets="y", **options):
    options = {"origins": ("2001-01", "2004-10"), "progress": False} | options
    return ssf.backtest(models, panel or exact_panel(), targets, **options)
