"""The one place that reads users' tables and text files, however they were saved, and writes CSV."""

from hailgrid_replay.tables.reader import TableFile, open_table, read_table
from hailgrid_replay.tables.table import Table
from hailgrid_replay.tables.writer import csv_rows, write_csv
from hailgrid_replay.text_file import read_text

__all__ = ["Table", "TableFile", "csv_rows", "open_table", "read_table", "read_text", "write_csv"]
