"""The trials of a null truth, in which some endpoints may count as passed."""

import functools
import json

from trialsim.decisions.committee import Committee
from trialsim.engine.protocol import Protocol
from trialsim.runs.chunks import Source
from trialsim.scenario.derived.nulls import Null
from trialsim.scenario.scenario import Scenario
from trialsim.scenario.stated.design import Design
from trialsim.scenario.stated.truths import Truth
from trialsim.world.world import TrueWorlds


class _PassingSource(Source):
    """Its `design` is the text of a pair: the design's own text, and the endpoints that count as passed."""

    def prepared(self) -> tuple[Protocol, TrueWorlds, None]:
        return _prepared(self.design, self.truth)


@functools.lru_cache(maxsize=2)
def _prepared(design_and_passed: str, truth: str) -> tuple[Protocol, TrueWorlds, None]:
    text, passed = json.loads(design_and_passed)
    design = Design.model_validate(json.loads(text))
    protocol = Protocol(design, Committee(design, passed=passed))
    return protocol, TrueWorlds(design, Truth.model_validate(json.loads(truth))), None


def null_source(scenario: Scenario, null: Null, seed: int) -> Source:
    source = Source.of(scenario.with_values({"truths": {null.name: null.truth}}), null.name, seed)
    return _PassingSource(*source._replace(design=json.dumps([source.design, null.passed]))) if null.passed else source
