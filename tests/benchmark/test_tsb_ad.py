"""TSB-AD-M under its leaderboard's rules."""

import shutil

import pandas as pd
import pytest
from lightning import Trainer

from mtsad.benchmark import Sweep, write_report
from mtsad.benchmark.metrics.catalog import ON_A_GRID
from mtsad.datamodules import DataError, WindowDataModule
from mtsad.models import create_method

COLUMNS = "file,Time,AUC-PR,AUC-ROC,VUS-PR,VUS-ROC,Standard-F1,PA-F1,Event-based-F1,R-based-F1"
SERIES = "003_MSL_id_2_Sensor_tr_883_1st_1238"


def splits(data, **fields):
    return Sweep(dataset="tsb-ad-m", data=data, **fields).splits()


def test_the_series_and_their_windows_are_those_of_the_leaderboard(real_data, reference_dir):
    reference = pd.read_csv(reference_dir / "tsb_ad_m.csv")
    for part, entities in (("Eva", ()), ("Tuning", "tuning")):
        found = {f"{s.entity}.csv": s.vus_window for s in splits(real_data, entities=entities)}
        expected = reference[reference["split"] == part]
        assert found == dict(zip(expected["file"], expected["vus_window"], strict=True))


def test_it_fits_on_the_first_rows_and_scores_all_also_from_the_archive(real_data, tmp_path):
    shutil.make_archive(tmp_path / "tsb-ad-m/TSB-AD-M", "zip", real_data, f"tsb-ad-m/{SERIES}.csv")
    (split,), table = (
        splits(tmp_path, entities="003"),
        pd.read_csv(real_data / f"tsb-ad-m/{SERIES}.csv"),
    )
    assert (split.protocol, split.test_start) == ("tsb-ad", 883)
    assert split.test_labels.tolist() == table["Label"].tolist()


def test_its_protocol_and_ours_do_not_mix(real_data, tmp_path):
    with pytest.raises(DataError, match="Use --protocol tsb-ad"):
        splits(real_data, entities="3", protocol="one-class")
    with pytest.raises(DataError, match="cannot be used under the tsb-ad"):
        Sweep(dataset="synthetic-tiny", protocol="tsb-ad").splits()
    with pytest.raises(DataError, match="Download TSB-AD-M"):
        splits(tmp_path)


def test_a_sweep_keeps_each_window_and_writes_the_submission(bench, real_data):
    options = {"dataset": "tsb-ad-m", "data": real_data, "models": "z-score", "budget": "cpu"}
    bench(**options, entities="2,4")
    folder = bench(**options, entities="3").folder
    assert write_report([folder]).results["vus_window"].tolist() == [125, 40, 125]
    path = folder / "submission/z-score.direct.cpu.csv"
    assert path.read_text().startswith(f"{COLUMNS},Affiliation-F\n")
    submitted = pd.read_csv(path, index_col="file").drop(columns="Time")
    assert [name[:3] for name in submitted.index] == ["002", "003"]
    # From TSB-AD's own get_metrics, at its commit 8763009, on these scores.
    expected = [0.1306, 0.657, 0.1577, 0.7155, 0.3348, 0.95, 0.2941, 0.1727, 0.7128]
    assert submitted.loc[f"{SERIES}.csv"].tolist() == pytest.approx(expected, abs=1e-4)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_plain_trainer_logs_the_submitted_figures_too(bench, real_data):
    report = bench(dataset="tsb-ad-m", data=real_data, entities="3", models="z-score")
    data = WindowDataModule(*splits(real_data, entities="3"))
    method = create_method("z-score", len(data.series.sensors))
    trainer = Trainer(logger=False, enable_checkpointing=False, enable_progress_bar=False)
    trainer.fit(method, data)
    (logged,) = trainer.test(method, data, verbose=False)
    for name in ON_A_GRID:
        assert logged[f"test/{name}"] == pytest.approx(report.results[name][0], rel=1e-5)
