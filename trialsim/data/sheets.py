"""Files of any format into rows of cells."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from trialsim import limits
from trialsim.data.cells import Cell, folded
from trialsim.data.options import Reading
from trialsim.errors import InputError, suggest
from trialsim.text import decode_unicode, plain_line_ends, read_bytes

Rows = Iterable[tuple[int, Sequence[Cell]]]
Recognise = Callable[[Sequence[Cell]], int]
"""How many of a row's cells are names of columns that are wanted."""

_TITLE_ROWS = 50
_OLD_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "mac_roman", "cp850", "cp932", "gb18030", "cp949", "cp1253")
_SAS_DATE_FORMATS = re.compile(r"(DATE|YYMMDD|MMDDYY|DDMMYY|[EB]8601D[AT]|IS8601D[AT]|DATETIME|WORDDAT|WEEKDAT)")


class Sheet(NamedTuple):
    source: str
    header: Sequence[Cell]
    numbers: list[int]  # of the rows, as an editor shows them
    rows: list[Sequence[Cell]]
    notes: list[str]
    separator: str = ""


def read_sheet(path: Path, reading: Reading, recognise: Recognise, names: Sequence[str]) -> Sheet:
    """`names` are words that the file is expected to hold, which tell one old code page from another."""
    content = read_bytes(path, limits.DATA_BYTES)
    if content.startswith(b"\xd0\xcf\x11\xe0") or path.suffix.lower() in (".sas7bdat", ".sav", ".dta", ".rds", ".gz"):
        raise InputError(f"{path} is in a format that is not read. Save it as CSV, xlsx, SAS transport or Parquet.")
    try:
        if content.startswith(b"PK\x03\x04"):
            return _workbook(path, content, reading.sheet, recognise)
        if content.startswith(b"PAR1"):
            return frame_sheet(_parquet(path, content), str(path))
        if content.startswith(b"HEADER RECORD*"):
            return frame_sheet(_transport(content, reading.encoding), str(path))
    except InputError:
        raise
    except Exception as error:  # Each library has its own errors for a damaged file.
        raise InputError(f"{path} cannot be read ({error}). Export it again, or save it as CSV.") from None
    return _delimited(path, _decoded(path, content, reading.encoding, names), recognise)


def frame_sheet(frame: Any, source: str = "The data") -> Sheet:
    _refuse_size(source, *frame.shape)
    if any(name is not None for name in frame.index.names) and not set(frame.index.names) & set(frame.columns):
        frame = frame.reset_index()
    cells = frame.astype(object).where(frame.notna(), None)
    return Sheet(source, list(frame.columns), list(range(1, len(frame) + 1)), cells.to_numpy().tolist(), [])


def _refuse_size(source: object, rows: int, columns: int) -> None:
    if rows > limits.DATA_ROWS or rows * columns > limits.DATA_CELLS:
        most = f"{limits.DATA_ROWS:,} rows and {limits.DATA_CELLS:,} cells"
        raise InputError(f"{source} is past the limit of {most}. Keep only the rows and columns that are needed.")


def _with_header(source: str, rows: Rows, recognise: Recognise) -> Sheet:
    """The header is the first of the top rows that names the most of the wanted columns."""
    numbers, filled = [], []
    for number, row in rows:
        if any(cell is not None and str(cell).strip() for cell in row):
            numbers.append(number)
            filled.append(row)
            _refuse_size(source, len(filled), len(filled[0]))
    if not filled:
        return Sheet(source, [], [], [], [])
    scores = [recognise(row) for row in filled[:_TITLE_ROWS]]
    widths = [sum(bool(folded(cell)) for cell in row) for row in filled[:_TITLE_ROWS]]
    top = scores.index(max(scores)) if any(scores) else widths.index(max(widths))
    notes = [f"Skipped {top} row{'s' * (top > 1)} above the header, which is row {numbers[top]}."] * bool(top)
    if empty := numbers[-1] - numbers[top] - len(numbers[top + 1 :]):
        if widths[top] == 1:
            raise InputError(
                f"{source} has one column, so its {empty} empty rows may be patients. Write NA, or remove them."
            )
        notes.append(f"Skipped {empty} empty row{'s' * (empty > 1)}.")
    return Sheet(source, filled[top], numbers[top + 1 :], filled[top + 1 :], notes)


def _decoded(path: Path, content: bytes, encoding: str | None, names: Sequence[str]) -> str:
    if encoding:
        try:
            return plain_line_ends(content.decode(encoding))
        except (LookupError, UnicodeError) as error:
            raise InputError(f"{path} cannot be read with --encoding {encoding}: {error}.") from None
    text = decode_unicode(content)
    if text is None:
        import charset_normalizer

        guesses = [match.encoding for match in charset_normalizer.from_bytes(content[:200_000])]
        head, wanted = content[:200_000], [folded(name) for name in names if not name.isascii()]
        pages = [page for page in (*_OLD_CODE_PAGES, *guesses) if "\ufffd" not in head.decode(page, "replace")[:-2]]
        found = {page: sum(name in folded(head.decode(page, "replace")) for name in wanted) for page in pages}
        text = plain_line_ends(content.decode(max(found, key=found.__getitem__, default="latin-1"), "replace"))
    if "\0" in text.rstrip("\0"):
        raise InputError(f"{path} is not text. Save it as CSV, xlsx, SAS transport or Parquet.")
    return text.rstrip("\0")


def _delimited(path: Path, text: str, recognise: Recognise) -> Sheet:
    _refuse_size(path, text.count("\n") - 1, 1)
    lines = [line[:100_000] for line in text.lstrip("\n").split("\n", 4 * _TITLE_ROWS)[: 4 * _TITLE_ROWS]]

    def fit(separator: str) -> tuple[int, int]:
        rows = [next(csv.reader([line], delimiter=separator, skipinitialspace=True), []) for line in lines]
        return max((recognise(row), len(row) if recognise(row) else len(rows[0])) for row in rows)

    separator = max("\x1f,;\t|", key=fit)  # The first stands for a file with one column.

    def rows() -> Iterator[tuple[int, Sequence[Cell]]]:
        reader = csv.reader(
            io.StringIO(re.sub(r'" +(?=[,;\t|\n])', '"', text)), delimiter=separator, skipinitialspace=True, strict=True
        )
        number = 0
        try:
            for number, row in enumerate(reader, 1):
                yield number, row
        except csv.Error as error:
            raise InputError(
                f"{path}, row {number + 1}: a quotation mark is out of place ({error}). Mend it."
            ) from None

    return _with_header(str(path), rows(), recognise)._replace(separator=separator)


def _workbook(path: Path, content: bytes, chosen: str | None, recognise: Recognise) -> Sheet:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > 5 * limits.DATA_BYTES:
            raise InputError(f"{path} unpacks to more than the limit of {5 * limits.DATA_BYTES // 10**6} MB.")
        for name in (name for name in archive.namelist() if name.startswith("xl/worksheets/sheet")):
            # Such a cell would read as empty, and so as an outcome that is not known yet.
            if bare := re.search(
                rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(<v ?/>|<v></v>|</c>)', archive.read(name)
            ):
                raise InputError(
                    f"{path}, cell {bare[1].decode()}: a formula has no stored value. Open the file and save it."
                )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of styles and extensions that openpyxl passes over
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        tabs = {tab.title: tab for tab in book.worksheets}
        if chosen is not None and chosen not in tabs:
            raise InputError(f'{path} has no sheet "{chosen}". {suggest(chosen, tabs)}.')
        scores = {}
        for title, tab in tabs.items():
            tab.reset_dimensions()  # Some programs store wrong ones, which would cut rows off.
            scores[title] = max(map(recognise, tab.iter_rows(max_row=_TITLE_ROWS, values_only=True)), default=0)
        best = max(scores.values())
        fitting = [chosen] if chosen else [title for title in tabs if scores[title] >= min(best, 2)]
        if len(fitting) > 1 and best:
            raise InputError(f"{path} has several sheets with data: {', '.join(fitting)}. Choose one with --sheet.")
        sheet = _with_header(str(path), enumerate(tabs[fitting[0]].iter_rows(values_only=True), 1), recognise)
    return sheet._replace(notes=[f"Read the sheet {fitting[0]}."] * (len(tabs) > 1) + sheet.notes)


def _parquet(path: Path, content: bytes) -> Any:
    import pyarrow.parquet as pq

    file = pq.ParquetFile(io.BytesIO(content))
    _refuse_size(path, file.metadata.num_rows, file.metadata.num_columns)
    return file.read().to_pandas()


def _transport(content: bytes, encoding: str | None) -> Any:
    import pandas as pd

    if content.count(b"HEADER RECORD*******MEMBER ") != 1:
        raise ValueError("a SAS transport file must be of version 5 and hold one data set")
    reader: Any = pd.read_sas(io.BytesIO(content), format="xport", iterator=True, encoding=None)
    # pandas takes blank fields in the last rows for padding, and so can lose a row.
    body = content[reader.record_start :]
    reader.nobs = -(-len(body.rstrip(b" ")) // reader.record_length)
    if reader.nobs * reader.record_length > len(body):
        raise ValueError("its last row is cut short")
    frame = reader.read() if reader.nobs else pd.DataFrame(columns=reader.columns)
    for name, field in zip(frame.columns, reader.fields, strict=True):
        if field["ntype"] == "char":
            frame[name] = [
                cell.decode(encoding) if encoding else decode_unicode(cell) or cell.decode("latin-1")
                for cell in frame[name]
            ]
            continue
        frame[name] = frame[name].mask(frame[name].abs() < 1e-70, 0.0)  # pandas reads IBM's zero as 5.4e-79.
        form = field["nform"].decode("latin-1").upper()
        if _SAS_DATE_FORMATS.match(form) or (not form and name.upper().endswith("DT")):
            days = frame[name] / 86_400 if form.endswith(("DT", "TIME")) else frame[name]
            frame[name] = [
                None if pd.isna(day) else datetime.date(1960, 1, 1) + datetime.timedelta(day // 1) for day in days
            ]
    return frame
