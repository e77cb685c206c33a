"""With the real client, offline. The written runs are read back from their files."""

import json
import struct

import psutil
import pytest
import wandb
from wandb.proto.wandb_internal_pb2 import Record

from mtsad.benchmark.tracking.session import Tracking, can_go_online, wandb_run
from mtsad.datamodules.overlap import SHARED_ROWS
from tests.benchmark.detector import plant
from tests.benchmark.sweeping import assert_same_figures, trouble

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def no_login(tmp_path, monkeypatch):
    for name in ("WANDB_API_KEY", "WANDB_IDENTITY_TOKEN_FILE"):
        monkeypatch.delenv(name, raising=False)
    for name in ("NETRC", "WANDB_CONFIG_DIR", "WANDB_CACHE_DIR", "WANDB_DATA_DIR"):
        monkeypatch.setenv(name, str(tmp_path / name))
    # Were a run ever to go online, it would find a closed port on this machine.
    monkeypatch.setenv("WANDB_BASE_URL", "http://127.0.0.1:9")
    yield
    wandb.teardown()


def records(path):
    """A .wandb file is a LevelDB log: 32 KiB blocks of fragments, each with a 7-byte header."""
    content, place, record = path.read_bytes(), 7, b""
    while place < len(content):
        if (left := -place % 32768) < 7:
            place += left
        _, length, kind = struct.unpack_from("<IHB", content, place)
        record += content[place + 7 : place + 7 + length]
        place += 7 + length
        if kind in (1, 4):
            yield Record.FromString(record)
            record = b""


def values(items):
    return {each.key or ".".join(each.nested_key): json.loads(each.value_json) for each in items}


def read_runs(folder):
    runs = []
    for path in folder.glob("wandb/offline-run-*/*.wandb"):
        found = list(records(path))
        opening = next(each.run for each in found if each.HasField("run"))
        runs.append(
            {
                "group": opening.run_group,
                "type": opening.job_type,
                "config": values(opening.config.update),
                "history": [
                    values(each.history.item) for each in found if each.HasField("history")
                ],
                "summary": values(item for each in found for item in each.summary.update),
                "exit": [each.exit.exit_code for each in found if each.HasField("exit")],
                "files": path.parent / "files",
            }
        )
    return runs


def test_each_job_is_a_run_and_the_sweep_has_a_summary(bench, monkeypatch):
    monkeypatch.delenv("WANDB_MODE")
    report = bench(models="cst-gl,var", seeds=2, wandb=True)
    assert "wandb login" in bench.log
    runs = read_runs(report.folder)
    assert {run["group"] for run in runs} == {report.folder.name}
    (summary,) = (run for run in runs if run["type"] == "summary")
    jobs = {
        (run["config"]["model"], run["config"]["seed"]): run for run in runs if run is not summary
    }
    assert len(runs) == len(jobs) + 1 == 5

    for row in report.results.itertuples():
        run = jobs[row.model, row.seed]
        assert run["history"][-1]["test/auprc"] == row.auprc
        assert run["config"]["settings"]["window"] == 5
        assert run["exit"] == [0]
    curve = [step for step in jobs["cst-gl", 0]["history"] if "train_loss" in step]
    assert [step["epoch"] for step in curve] == [0, 1]
    assert all(step["val_loss"] > 0 for step in curve)

    logged = " ".join(key for step in summary["history"] for key in step)
    assert all(name in logged for name in ("leaderboard", "pr_curves", "timelines", "graphs"))
    table = json.loads(next(summary["files"].glob("media/table/leaderboard*")).read_text())
    assert len(table["data"]) == len(report.leaderboard.frame)
    assert len(list(summary["files"].rglob("*.png"))) == 2 + 1


def test_a_warning_about_the_data_reaches_every_run(bench, tmp_path):
    plant.labelled().to_csv(tmp_path / "both.csv", index=False)
    files = {"dataset": None, "train": tmp_path / "both.csv", "test": tmp_path / "both.csv"}
    runs = read_runs(bench(**files, models="var", wandb=True).folder)
    assert [SHARED_ROWS in run["summary"]["data_warnings"] for run in runs] == [True, True]


def test_a_failed_job_is_a_failed_run(bench):
    runs = read_runs(bench(models=trouble("Raises"), seeds=2, wandb=True).folder)
    exits = {run["config"]["seed"]: run["exit"] for run in runs if run["type"] != "summary"}
    assert exits == {0: [0], 1: [1]}


def test_a_run_is_on_disk_once_it_is_left(tmp_path):
    with wandb_run(Tracking("project", "group", tmp_path, offline=True), "run", "job", {}):
        writers = [each for each in psutil.Process().children() if each.name() == "wandb-core"]
        assert writers
    assert not any(writer.is_running() for writer in writers)
    assert [run["exit"] for run in read_runs(tmp_path)] == [[0]]


def test_the_callers_own_run_stays_open(bench, tmp_path):
    own = wandb.init(dir=tmp_path, mode="offline", settings=wandb.Settings(console="off"))
    report = bench(models="var", wandb=True)
    own.log({"afterwards": 1})
    wandb.teardown()
    assert read_runs(tmp_path)[0]["history"][-1]["afterwards"] == 1
    assert [run["exit"] for run in read_runs(report.folder)] == [[0], [0]]


@pytest.mark.parametrize(
    ("owner", "name"), [(wandb, "init"), (wandb.Run, "log"), (wandb.Run, "finish")]
)
def test_a_wandb_failure_changes_no_result(owner, name, bench, tmp_path, monkeypatch):
    def fail(*_, **__):
        raise wandb.errors.CommError("the service is down")

    plain = bench(models=trouble("Plain"), seeds=2, out=tmp_path / "plain")
    assert not (plain.folder / "wandb").exists()
    monkeypatch.setattr(owner, name, fail)
    assert_same_figures(bench(models=trouble("Plain"), seeds=2, wandb=True).folder, plain.folder)


def test_a_login_is_found_without_asking(tmp_path, monkeypatch):
    monkeypatch.delenv("WANDB_MODE")
    assert not can_go_online()
    (tmp_path / "NETRC").write_text("machine 127.0.0.1:9 login user password made-up\n")
    assert can_go_online()
    monkeypatch.setenv("WANDB_MODE", "offline")
    assert not can_go_online()
