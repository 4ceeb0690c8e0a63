"""A trained model and its stored form. Nothing here needs torch."""

import json
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import safetensors.numpy

from rampwatch.models.errors import UnusableDataError
from rampwatch.models.forecast.inputs import Inputs, Term
from rampwatch.models.forecast.physics import CutOut

FORMAT_VERSION = 2


class ModelSpec(NamedTuple):
    """What a model forecasts, and with which cell."""

    cell: str
    kind: str
    horizon: int
    # False for a model that goes by the weather alone.
    sees_power: bool = True


@dataclass(frozen=True, eq=False)
class Model:
    spec: ModelSpec
    inputs: Inputs
    cut_out: CutOut
    # For each lead, the mean absolute change of the share of capacity: the unit that the network counts in.
    usual_change: np.ndarray
    weights: dict[str, np.ndarray]
    # The examples behind its first weights, those of other sites included.
    examples_seen: int = 0

    @cached_property
    def layout(self) -> tuple[object, ...]:
        """Equal for models that read the same things in the same places, and so can take each other's weights."""
        terms = tuple((term.name, term.function) for term in (*self.inputs.ahead, *self.inputs.measured))
        return self.spec, self.inputs.driver, terms, self.inputs.has_neighbours

    def to_bytes(self) -> bytes:
        """Safetensors, with everything that is no tensor as JSON in its metadata."""
        about = {
            "version": FORMAT_VERSION,
            "task": self.spec._asdict(),
            "inputs": asdict(self.inputs),
            "cut_out": self.cut_out._asdict(),
            "examples_seen": self.examples_seen,
        }
        tensors = {**self.weights, "usual_change": self.usual_change}
        return safetensors.numpy.save(tensors, metadata={"rampwatch": json.dumps(about)})

    @classmethod
    def from_bytes(cls, stored: bytes) -> "Model":
        # The library reads metadata from files only. The header is JSON, after its length in eight bytes.
        header = json.loads(stored[8 : 8 + int.from_bytes(stored[:8], "little")])
        about = json.loads(header["__metadata__"]["rampwatch"])
        if about["version"] > FORMAT_VERSION:
            raise UnusableDataError(
                f"the stored weights have format {about['version']}, and this release reads up to {FORMAT_VERSION}; "
                "upgrade Rampwatch"
            )
        terms = {group: [Term(**term) for term in about["inputs"][group]] for group in ("ahead", "measured")}
        tensors = safetensors.numpy.load(stored)
        usual_change = tensors.pop("usual_change")
        inputs = Inputs(**about["inputs"] | terms)
        spec = ModelSpec(**about["task"])
        return cls(spec, inputs, CutOut(**about["cut_out"]), usual_change, tensors, about.get("examples_seen", 0))
