"""Raw Signal (Garg et al., 2021), as CST-GL uses it."""

from torch import Tensor

from mtsad.datamodules.batch import Batch
from mtsad.models.config import MethodConfig, Traits
from mtsad.models.method import Method, errors


class RawSignalConfig(MethodConfig):
    scorer: str = "gaussian"


class RawSignal(Method[RawSignalConfig]):
    """No model: the size of each scaled value, judged by a rolling Gaussian."""

    config_type = RawSignalConfig
    traits = Traits(outputs=("error", "residual"), deterministic=True, windowed=False)

    def outputs(self, batch: Batch) -> dict[str, Tensor]:
        return errors(batch.values[:, -1])
