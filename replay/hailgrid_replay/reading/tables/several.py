"""The tables in several files, folders, globs, archives and workbooks, for reading as one."""

import glob
import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath
from typing import Generic, TypeVar

from hailgrid.errors import InputError
from hailgrid_replay.reading.tables.errors import SeveralTables, WrongTable, listed
from hailgrid_replay.reading.tables.reader import TableFile
from hailgrid_replay.reading.text_file import TABLE_SUFFIXES, name_in, zip_members
from hailgrid_replay.reading.trace_options import Paths, each_path

MAX_FILES = 10_000

_PACKINGS = (".gz", ".bz2", ".xz")
_PLAIN_SUFFIXES = ("", ".txt", ".dat")

_Layout = TypeVar("_Layout")


@dataclass(frozen=True)
class _Candidate:
    path: Path
    member: str | None = None
    named: bool = False

    @property
    def name(self) -> Path:
        return name_in(self.path, self.member)

    @property
    def suffix(self) -> str:
        name = PurePosixPath(self.name.name.lower())
        suffix = PurePosixPath(name.stem).suffix if name.suffix in _PACKINGS else name.suffix
        return "" if suffix[1:].isdecimal() else suffix


class Tables(Generic[_Layout]):
    """The tables that `paths` name, each with what `recognise` makes of its header.

    A file that is named, or that a glob matches, must be recognised. In a folder, an archive or a workbook, a
    table for which `recognise` raises `WrongTable` is passed over, and `notes` says so. `sheets` is the value of
    the flag `sheet_flag`. Raises `InputError` if nothing is left, or if a file is damaged.
    """

    def __init__(
        self,
        paths: Paths,
        recognise: Callable[[TableFile], _Layout],
        *,
        expected: Sequence[str] = (),
        encoding: str | None = None,
        sheets: str | None = None,
        sheet_flag: str = "--sheet",
    ) -> None:
        self.found: list[tuple[TableFile, _Layout]] = []
        self._recognise, self._expected, self._encoding = recognise, expected, encoding
        self._sheets, self._sheet_flag = sheets, sheet_flag
        self._passed: list[Path] = []
        self._seen: set[tuple[Path, str | None]] = set()
        self._last_headed: TableFile | None = None
        for given in each_path(paths):
            for path in _matches(given):
                self._add(path)
        if not self.found:
            raise InputError("no file was named")

    @property
    def notes(self) -> list[str]:
        """What was passed over."""
        return [f"Not read, as copies or as holding something else: {listed(self._passed)}."] * bool(
            self._passed
        )

    def pass_over(self, is_unwanted: Callable[[_Layout], bool]) -> None:
        """Leave out some of the tables that were found."""
        self._passed += [file.name for file, layout in self.found if is_unwanted(layout)]
        self.found = [(file, layout) for file, layout in self.found if not is_unwanted(layout)]

    def _add(self, path: Path) -> None:
        if path.is_dir():
            files = _files_under(path)
            top = [file for file in files if file.parent == path]
            groups = [top, [file for file in files if file.parent != path]]
        elif len(zip_members(path)) > 1:
            groups = [[path]]
        else:
            self._open(_Candidate(path, named=True))
            return
        found, refusals, passed = False, [], []
        for group in groups:
            candidates = list(self._unpacked(group))
            passed += [c.name for c in candidates if c.suffix not in (*TABLE_SUFFIXES, *_PLAIN_SUFFIXES)]
            for suffixes in (TABLE_SUFFIXES, _PLAIN_SUFFIXES):
                tier = [candidate for candidate in candidates if candidate.suffix in suffixes]
                if found:
                    passed += [candidate.name for candidate in tier]
                    continue
                for candidate in tier:
                    try:
                        self._open(candidate)
                        found = True
                    except WrongTable as refusal:
                        refusals.append(refusal)
                        passed.append(candidate.name)
        if not found:
            cause = f": {refusals[0]}" if refusals else f"; it has {listed(passed) or 'no files'}"
            raise InputError(f"{path} holds no table that can be read{cause}")
        self._passed += passed

    def _unpacked(self, files: list[Path]) -> Iterator[_Candidate]:
        """The files, and the members of the archives among them that do not also lie there unpacked."""
        sizes = {(file.name, file.stat().st_size) for file in files}
        for file in files:
            members = zip_members(file) if file.suffix.lower() == ".zip" or len(files) == 1 else {}
            fresh = [name for name, size in members.items() if (PurePosixPath(name).name, size) not in sizes]
            if not members:
                yield _Candidate(file)
            elif not fresh:
                self._passed.append(file)
            yield from (_Candidate(file, name) for name in sorted(fresh, key=_natural))

    def _open(self, candidate: _Candidate) -> None:
        key = candidate.path.resolve(), candidate.member
        if key in self._seen:
            return
        if len(self.found) >= MAX_FILES:
            raise InputError(f"there are more than {MAX_FILES:,} files, the limit; name fewer, or join them")
        try:
            self.found.append(self._table(candidate, None))
        except SeveralTables as several:
            self.found += self._sheets_of(candidate, several.names)
        self._seen.add(key)

    def _table(self, candidate: _Candidate, sheet: str | None) -> tuple[TableFile, _Layout]:
        file = TableFile(candidate.path, self._expected, self._encoding, member=candidate.member, sheet=sheet)
        last = self._last_headed
        if not file.has_header and last is not None and len(last.columns) == len(file.columns):
            # `split` leaves the header in the first piece.
            file.columns, file.has_header = last.columns, True
        if not candidate.named and ["line", "reason"] in (file.columns[:2], file.columns[1:3]):
            raise WrongTable(f"{file.name} holds the rows that --dropped wrote")
        layout = self._recognise(file)
        self._last_headed = file if file.has_header else last
        return file, layout

    def _sheets_of(self, candidate: _Candidate, names: list[str]) -> list[tuple[TableFile, _Layout]]:
        if self._sheets is not None:
            return [self._table(candidate, name) for name in self._asked_sheets(candidate, names)]
        fitting, refusals = {}, []
        for name in names:
            try:
                fitting[name] = self._table(candidate, name)
            except WrongTable as refusal:
                refusals.append(refusal)
        if not fitting:
            likeliest = max(refusals, key=lambda refusal: str(refusal).count(","))
            raise WrongTable(f"none of the sheets {listed(names)} can be read. {likeliest}")
        if len(fitting) > 1:
            raise InputError(
                f"{candidate.name} has {len(fitting)} sheets that could be meant. Name one or more with "
                f"{self._sheet_flag} {','.join(fitting)!r}"
            )
        self._passed += [Path(f"{candidate.name}[{name}]") for name in names if name not in fitting]
        return list(fitting.values())

    def _asked_sheets(self, candidate: _Candidate, names: list[str]) -> list[str]:
        asked = []
        for part in [str(self._sheets)] if self._sheets in names else str(self._sheets).split(","):
            pattern = part.strip().lower()
            matches = [n for n in names if pattern == n.strip().lower() or fnmatchcase(n.lower(), pattern)]
            if not matches and pattern.isdecimal() and int(pattern) > 0:
                matches = names[int(pattern) - 1 : int(pattern)]
            if not matches:
                raise InputError(
                    f"{self._sheet_flag}: {candidate.name} has no sheet {part!r}; it has {listed(names, 20)}"
                )
            asked += matches
        return list(dict.fromkeys(asked))


def _matches(path: Path) -> list[Path]:
    if path.exists() or not re.search(r"[*?[]", str(path)):
        return [path]
    names = glob.glob(os.path.expanduser(path), recursive=True)
    if not (paths := [Path(name) for name in sorted(names, key=_natural) if not _is_hidden(Path(name).name)]):
        raise InputError(f"no file matches {path}")
    return paths


def _files_under(folder: Path) -> list[Path]:
    files: list[Path] = []
    for parent, folders, names in os.walk(folder, followlinks=True):
        folders[:] = [name for name in folders if not _is_hidden(name)]
        files += [path for name in names if not _is_hidden(name) and (path := Path(parent, name)).is_file()]
        if len(files) > MAX_FILES:
            raise InputError(
                f"{folder} holds more than {MAX_FILES:,} files, the limit; name fewer with a glob"
            )
    return sorted(files, key=_natural)


def _is_hidden(name: str) -> bool:
    """Also the markers of Spark and Hadoop, and the lock file of a workbook that is open."""
    return name.startswith((".", "~$", "_SUCCESS", "_temporary", "_metadata", "_common_metadata", "__MACOSX"))


def _natural(name: object) -> list[str]:
    """A sort key that puts part-2 before part-10."""
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", str(name))]
