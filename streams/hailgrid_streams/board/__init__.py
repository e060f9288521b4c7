"""The read model: every order and driver as its owner last told it. The desk and the map both use it."""

from hailgrid_streams.board.board import Board, News, Tombstone
from hailgrid_streams.board.reader import BoardReader, read_board

__all__ = ["Board", "BoardReader", "News", "Tombstone", "read_board"]
