"""Files of any format into sheets of cells. Each family's library is imported only when a file needs it."""

from trialsim.data.formats.frames import frame_sheet
from trialsim.data.formats.opening import data_sheet, read_sheet

__all__ = ["data_sheet", "frame_sheet", "read_sheet"]
