"""A job's run: its config, loss curves and test metrics."""

from collections.abc import Sequence
from contextlib import AbstractContextManager

from lightning.pytorch.loggers import WandbLogger

from mtsad.benchmark.job.description import Job
from mtsad.benchmark.metrics import metric_info
from mtsad.benchmark.metrics.catalog import FROM_VALIDATION
from mtsad.benchmark.store.rows import COST_COLUMNS, Row
from mtsad.benchmark.tracking.session import Tracking, tolerating_wandb, wandb_run

_CAVEATS = ("data_warnings", "notes", "instruction_set")


def job_run(tracking: Tracking | None, job: Job) -> AbstractContextManager[WandbLogger | None]:
    """The keys of results.csv are top-level in the config, for dashboards to group by."""
    config = job.facts()
    config["settings"] = config.pop("config")
    config["scorer"] = job.scorings[0].scorer
    # Runs that share this differ only in their seed.
    config["row"] = job.title.rpartition(", seed")[0]
    return wandb_run(tracking, job.title, job.model[:64], config)


def log_results(logger: WandbLogger | None, rows: Sequence[Row]) -> None:
    """The first scorer's figures are `test/auroc`, and any scorer's `test/SCORER/auroc`."""
    if logger is None:
        return
    figures = {f"test/{name}": value for name, value in _metrics(rows[0]).items()}
    figures |= {name: rows[0][name] for name in COST_COLUMNS if name in rows[0]}
    figures |= {
        f"validation/{name}": rows[0][name]
        for name in FROM_VALIDATION
        if rows[0].get(name) is not None
    }
    for row in rows if len(rows) > 1 else ():
        figures |= {f"test/{row['scorer']}/{name}": each for name, each in _metrics(row).items()}
    errors = [row["error"] for row in rows if row["status"] == "failed"]
    logger.log_metrics(figures)
    with tolerating_wandb():
        outcome = {"status": "failed", "error": errors[0]} if errors else {"status": "ok"}
        caveats = {name: rows[0][name] for name in _CAVEATS if rows[0].get(name)}
        logger.experiment.summary.update(outcome | caveats)


def _metrics(row: Row) -> dict[str, float]:
    return {
        name: value
        for name, value in row.items()
        if metric_info(name) and name not in FROM_VALIDATION and value is not None
    }
