import json
import sys
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

import trialsim.cli

settings.register_profile(
    "quick", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck), max_examples=45
)
settings.register_profile("long", settings.get_profile("quick"), derandomize=False, max_examples=3000)
settings.load_profile("quick")


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """Runs a command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def call(*words):
        monkeypatch.setattr(sys, "argv", ["trialsim", *map(str, words)])
        with pytest.raises(SystemExit) as stop:
            trialsim.cli.main()
        return Outcome(stop.value.code, *capsys.readouterr())

    return call
