"""What every method must keep to, as checks that say in plain words what is wrong."""

from mtsad.benchmark.contract.checks import CHECKS
from mtsad.benchmark.contract.rules import ContractError
from mtsad.benchmark.contract.subject import Subject

__all__ = ["CHECKS", "ContractError", "Subject"]
