"""Where a run's chunks are kept: in memory, or as Parquet files."""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from trialsim.errors import InputError
from trialsim.files import replacing
from trialsim.runs.chunks import Chunk

TABLES = ("looks", "enrollment", "outcomes", "allocation", "effects", "trials")
"""In the order of writing: a chunk counts once its trials are there."""


class Store(ABC):
    @abstractmethod
    def add(self, chunk: Chunk) -> None: ...

    @abstractmethod
    def finished(self, truth: str) -> list[range]:
        """In order."""

    @abstractmethod
    def piece(self, table: str, truth: str, trials: range, columns: Sequence[str] | None) -> pa.Table | None: ...

    def missing(self, truth: str, total: int) -> list[range]:
        gaps, start = [], 0
        for trials in [*self.finished(truth), range(total, total)]:
            gaps.append(range(start, min(trials.start, total)))
            start = trials.stop
        return [gap for gap in gaps if gap]

    def read(self, table: str, truth: str, below: int, columns: Sequence[str] | None = None) -> pa.Table:
        """The rows of the trials numbered below `below`, in order."""
        pieces = []
        for trials in self.finished(truth):
            if trials.start < below and (piece := self.piece(table, truth, trials, columns)) is not None:
                if trials.stop > below:
                    numbers = self.piece(table, truth, trials, ["trial"])["trial"]  # type: ignore[index]
                    piece = piece.slice(0, int(numbers.to_numpy().searchsorted(below)))
                pieces.append(piece)
        return pa.concat_tables(pieces)


class MemoryStore(Store):
    def __init__(self) -> None:
        self.chunks: dict[tuple[str, range], Chunk] = {}

    def add(self, chunk: Chunk) -> None:
        self.chunks[chunk.source.name, chunk.trials] = chunk

    def finished(self, truth: str) -> list[range]:
        return sorted((trials for name, trials in self.chunks if name == truth), key=lambda trials: trials.start)

    def piece(self, table: str, truth: str, trials: range, columns: Sequence[str] | None) -> pa.Table:
        whole = self.chunks[truth, trials].tables[table]
        return whole.select(columns) if columns else whole


class ParquetStore(Store):
    """A folder per table, and in it a file per chunk, named by the truth's number and the range of trials."""

    def __init__(self, folder: Path, truths: Sequence[str]) -> None:
        self._folder, self._truths = folder, list(truths)

    def _path(self, table: str, truth: str, trials: range) -> Path:
        return self._folder / table / f"{self._truths.index(truth):03}-{trials.start:08}-{trials.stop:08}.parquet"

    def add(self, chunk: Chunk) -> None:
        for table in TABLES:
            if chunk.tables[table].num_rows or chunk.trials.start == 0 or table == "looks":
                path = self._path(table, chunk.source.name, chunk.trials)
                path.parent.mkdir(exist_ok=True)
                with replacing(path) as file:
                    pq.write_table(chunk.tables[table], file, compression="zstd")

    def finished(self, truth: str) -> list[range]:
        pattern = re.compile(rf"{self._truths.index(truth):03}-(\d+)-(\d+)\.parquet")
        matches = (pattern.fullmatch(path.name) for path in sorted((self._folder / "trials").glob("*.parquet")))
        return [range(int(match[1]), int(match[2])) for match in matches if match]

    def piece(self, table: str, truth: str, trials: range, columns: Sequence[str] | None) -> pa.Table | None:
        path = self._path(table, truth, trials)
        if table not in ("trials", "looks") and not path.exists():
            return None
        try:
            with pq.ParquetFile(path) as file:
                return file.read(columns, use_threads=False)
        except (OSError, pa.ArrowException) as error:
            remedy = f"Delete {self._path('trials', truth, trials)} and run again with --resume"
            raise InputError(f"{path} is missing or damaged ({error}). {remedy}.") from None

    def discard_unfinished(self) -> None:
        """Remove what an interrupted run left of chunks that do not count."""
        for table in TABLES:
            for path in (self._folder / table).glob("*"):
                orphan = path.suffix == ".parquet" and not (self._folder / "trials" / path.name).exists()
                if orphan or path.suffix == ".partial":
                    path.unlink()
