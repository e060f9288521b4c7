"""The one place that reads users' tables and text files, however they were saved, and writes CSV."""

from hailgrid_replay.reading.tables.reader import TableFile, open_table, read_table
from hailgrid_replay.reading.tables.table import Table
from hailgrid_replay.reading.tables.writer import csv_rows, exact_id, write_csv
from hailgrid_replay.reading.text_file import read_text

__all__ = ["Table", "TableFile", "csv_rows", "exact_id", "open_table", "read_table", "read_text", "write_csv"]
