"""Random numbers that belong to (seed, trial, purpose) and to nothing else."""

import hashlib

import numpy as np

BIT_GENERATOR = "PCG64DXSM"


class Streams:
    """The random streams of one trial at a time. `family` sets apart runs that share a seed."""

    def __init__(self, seed: int, family: str = "", trial: int = 0) -> None:
        self.trial = trial
        self._prefix = f"{seed}/{family!r}/"
        self._bits = np.random.PCG64DXSM(0)
        self._generator = np.random.Generator(self._bits)

    def start(self, purpose: str) -> np.random.Generator:
        """The stream for `purpose`, from its beginning. It is good until the next call.

        Setting the state of one generator from a hash is ten times quicker than seeding a new one.
        """
        digest = hashlib.blake2s(f"{self._prefix}{self.trial}/{purpose}".encode()).digest()
        self._bits.state = {
            "bit_generator": BIT_GENERATOR,
            "state": {"state": int.from_bytes(digest[:16]), "inc": int.from_bytes(digest[16:]) | 1},
            "has_uint32": 0,
            "uinteger": 0,
        }
        return self._generator
