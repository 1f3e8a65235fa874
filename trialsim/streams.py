"""Random numbers that belong to (seed, trial, purpose) and to nothing else."""

import copy
import hashlib
import struct
from typing import Any

import numpy as np

BIT_GENERATOR = "SFC64"

_FOUR_WORDS = struct.Struct("<4Q").unpack


class Streams:
    """The random streams of one trial at a time. `family` sets apart runs that share a seed."""

    def __init__(self, seed: int, family: str = "", trial: int = 0) -> None:
        self.trial = trial
        self._prefix = f"{seed}/{family!r}/"
        self._bits = np.random.SFC64(0)
        self._state: Any = self._bits.state
        self._generator = np.random.Generator(self._bits)

    def start(self, purpose: str) -> np.random.Generator:
        """The stream for `purpose`, from its beginning. It is good until the next call.

        Setting the state of one generator from a hash is ten times quicker than seeding a new one.
        """
        digest = hashlib.blake2s(f"{self._prefix}{self.trial}/{purpose}".encode()).digest()
        self._state["state"]["state"] = _FOUR_WORDS(digest)
        self._bits.state = self._state
        return self._generator

    def twin(self) -> "Streams":
        """Return the same streams on a generator of their own, so that starting one interrupts none of these."""
        twin = copy.copy(self)
        twin._bits = np.random.SFC64(0)
        twin._generator = np.random.Generator(twin._bits)
        return twin

    def apart(self, purpose: str) -> np.random.Generator:
        """A stream that stays good, for users' own code. It is seeded in the usual way, so it can spawn others."""
        digest = hashlib.blake2s(f"{self._prefix}{self.trial}/{purpose}".encode()).digest()
        return np.random.Generator(np.random.SFC64(_FOUR_WORDS(digest)))
