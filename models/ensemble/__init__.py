from mtsad.models.ensemble.method import Ensemble, EnsembleConfig

__all__ = ["Ensemble", "EnsembleConfig"]
