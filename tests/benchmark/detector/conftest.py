import importlib
import io
import sys
from types import SimpleNamespace

import pytest

from mtsad.benchmark import Detector
from mtsad.benchmark.cli import main
from mtsad.benchmark.job import process_setup
from tests.benchmark.detector import plant


@pytest.fixture(autouse=True)
def untuned(monkeypatch):
    """The commands tune their process for good, and here that process is pytest's."""
    # First, or the workers would keep the stand-in.
    importlib.import_module("mtsad.benchmark.sweep.runner")
    monkeypatch.setattr(process_setup, "tune_process", lambda: None)


@pytest.fixture(scope="session")
def saved(tmp_path_factory):
    """A detector's folder. Its scorer slides and smooths, so a lost state shows in the scores."""
    folder = tmp_path_factory.mktemp("detector")
    Detector.fit(plant.normal(), "var", scorer="gaussian:window=50:smoothing=2").save(folder)
    return folder


@pytest.fixture
def mtsad(capsys, monkeypatch, tmp_path):
    """Runs a command in this test's own folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, stdin=b""):
        source = io.BytesIO(stdin) if isinstance(stdin, bytes) else stdin
        monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=source, close=source.close))
        capsys.readouterr()
        status = main(list(map(str, arguments)))
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run
