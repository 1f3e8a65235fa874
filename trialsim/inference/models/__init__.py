"""The model that serves each type of endpoint."""

from collections.abc import Callable
from typing import Any

from trialsim.inference.models.base import EndpointModel
from trialsim.inference.models.binary.rates import BinaryModel
from trialsim.inference.models.normal import NormalModel
from trialsim.inference.models.survival import survival_model
from trialsim.scenario.stated.design import Design

_MODELS: dict[str, Callable[[Design, str], EndpointModel[Any]]] = {
    "binary": BinaryModel,
    "normal": NormalModel,
    "survival": survival_model,
}


def model_for(design: Design, name: str) -> EndpointModel[Any]:
    return _MODELS[design.endpoints[name].type](design, name)
