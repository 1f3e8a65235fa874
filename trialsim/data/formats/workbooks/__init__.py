"""Spreadsheets: xlsx, xls and ods.

The library reads the values, but gives an error or a formula with no result as an empty cell, which would pass
for an outcome that is not known yet. So each format has a survey of its own that finds those cells.
"""

import dataclasses
import io
import itertools
import zipfile

from trialsim import limits
from trialsim.data.formats import native
from trialsim.data.formats.file import DataFile, refuse_size
from trialsim.data.formats.grid import TITLE_ROWS, filled_rows, grid_sheet
from trialsim.data.formats.workbooks.ods import OdsBook
from trialsim.data.formats.workbooks.survey import Book
from trialsim.data.formats.workbooks.xls import XlsBook
from trialsim.data.formats.workbooks.xlsx import XlsxBook
from trialsim.data.remedies import option
from trialsim.data.sheet import Cell, Sheet
from trialsim.errors import InputError


def workbook_sheet(file: DataFile) -> Sheet:
    book = _book(file)
    surveys = {title: book.survey(title) for title in file.candidates(book.titles, "sheet")}
    for title, survey in surveys.items():
        try:
            # The library sets memory aside for the whole rectangle. One row of it is the header.
            refuse_size(f'{file.source}, sheet "{title}",', survey.rows - 1, survey.columns)
        except InputError as error:
            if len(surveys) == 1:
                raise
            raise InputError(f"{error} Or choose another sheet with {option('sheet', 'NAME')}.") from None
    grids = native.apart(native.workbook_rows, file.content, list(surveys))
    for title, rows in grids.items():
        surveys[title].mark(rows)
    filled = {title: rows for title, rows in grids.items() if rows} or dict(itertools.islice(grids.items(), 1))
    title = file.choose({own: _score(file, rows) for own, rows in filled.items()}, "sheet")
    sheet = grid_sheet(file.source, enumerate(grids[title], 1), file.recognise)
    notes = [f"Read the sheet {title}."] if len(book.titles) > 1 else []
    return dataclasses.replace(sheet, notes=[*notes, *sheet.notes], day_zero=book.day_zero)


def _score(file: DataFile, rows: list[list[Cell]]) -> int:
    top = itertools.islice(filled_rows(enumerate(rows)), TITLE_ROWS)
    return max((file.recognise(row) for _, row in top), default=0)


def _book(file: DataFile) -> Book:
    if not file.content.startswith(b"PK"):
        return XlsBook(file.source, file.content)
    archive = zipfile.ZipFile(io.BytesIO(file.content))
    if sum(entry.file_size for entry in archive.infolist()) > limits.UNPACKED_BYTES:
        raise InputError(f"{file.source} unpacks to more than the limit of {limits.UNPACKED_BYTES / 1e6:g} MB.")
    if broken := archive.testzip():
        raise ValueError(f"its part {broken} is damaged")
    if "xl/workbook.xml" in archive.namelist():
        return XlsxBook(archive)
    if "content.xml" in archive.namelist():
        return OdsBook(archive)
    raise InputError(f"{file.source} is a zip archive, but no xlsx or ods workbook. Unpack it, or save it as xlsx.")
