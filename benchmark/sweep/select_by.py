"""Which figure selects among a grid's combinations on an entity."""

from collections.abc import Sequence

from mtsad.benchmark.errors import UsageError
from mtsad.benchmark.metrics.ranking import has_both_classes
from mtsad.datamodules.protocols import Split
from mtsad.models.specs import ResolvedMethod
from mtsad.models.trained import TrainedMethod

# Of the two that need no labels, it chose better on the development data.
WITHOUT_LABELS = "injected_auprc"


def figure_for(asked: str | None, split: Split) -> str:
    labelled = split.validation_labels is not None and has_both_classes(split.validation_labels)
    if asked == "val_auprc" and not labelled:
        raise UsageError(
            f"--select-by val_auprc needs labelled anomalies among the validation rows, and "
            f"{split.entity} has none under {split.protocol}. Use --select-by injected_auprc."
        )
    return asked or ("val_auprc" if labelled else WITHOUT_LABELS)


def check_losses_compare(method: ResolvedMethod, varied: Sequence[str]) -> None:
    kind = method.type
    if not issubclass(kind, TrainedMethod) and "forecast" not in kind.traits.outputs:
        raise _refusal(method, "it is not trained and makes no forecast, so it has no loss")
    for setting in varied:
        if setting.partition(".")[0] == "scorer":
            raise _refusal(method, f"the loss is the same for every {setting}")
        if not kind.loss_compares_across(setting):
            raise _refusal(
                method,
                f"{setting} can change what the loss measures, so a lower one need not be a "
                "better fit",
            )


def _refusal(method: ResolvedMethod, reason: str) -> UsageError:
    return UsageError(
        f"--select-by val_loss cannot compare this grid of {method.name}: {reason}. "
        "Use --select-by injected_auprc."
    )
