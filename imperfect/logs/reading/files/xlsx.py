"""Excel's zipped workbooks.

The library gives an empty cell for an error, and for a formula that was never worked out. It is
handed a copy of the one sheet, in which such cells are text and far cells have been moved near.
"""

import io
import posixpath
import re
import zipfile
from functools import cached_property
from xml.etree import ElementTree

from imperfect.errors import LogError
from imperfect.limits import MAX_COLUMNS
from imperfect.logs.reading.files import limits
from imperfect.logs.reading.files.calamine import EPOCH_1904, read_sheet
from imperfect.logs.reading.files.limits import Axis, Sheet, address, axes, letters
from imperfect.logs.reading.files.unpack import open_member
from imperfect.logs.text import ERROR_CELL, NO_VALUE

_BLOCK = 2**20
_LONG_TEXT = 200
_GIVEN = re.compile(rb'\sr\s*=\s*"\$?([A-Za-z]*)\$?(\d+)"')

# These match the XML as Excel spells it. `_unprefixed` and `_plain` make it so.
_ADDRESS = rb'<c r="%b"(?=[^<>]*+(?<!/)>)'
_COLUMN = re.compile(_ADDRESS % rb"([A-Z]+)\d+")
_ROW = re.compile(_ADDRESS % rb"[A-Z]+(\d+)")
_UNADDRESSED = re.compile(rb'<c(?! r="[A-Z]+\d+")[\s>]')
_SHARED = re.compile(rb'(t="s"[^<>]*>\s*<v>)(\d+)')
_FORMULA = rb"<f\b[^<>]*?(?:/>|>(?P<formula>[^<]*)</f>)\s*"
_ERROR = re.compile(
    rb'(?P<cell><c\b(?: r="\w+")?+)[^<>]*\st="e"[^<>]*(?<!/)>\s*(?:%b)?'
    rb"(?:<v\s*/>|<v\b[^<>]*>(?P<shown>[^<]*)</v>)?\s*</c>" % _FORMULA
)
_UNCALCULATED = re.compile(
    rb'(?P<cell><c\b(?: r="\w+")?+)(?P<rest>[^<>]*+)>\s*%b'
    rb"(?P<empty><v\s*/>|<v>\s*</v>)?\s*</c>" % _FORMULA
)

_TYPES = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
_LINK = (
    '<Relationships xmlns="http://schemas.openxmlformats.org/package/2006/relationships">'
    f'<Relationship Id="a" Type="{_TYPES}/{{}}" Target="{{}}"/></Relationships>'
)
_WORKBOOK = (
    f'<workbook xmlns:r="{_TYPES}"><workbookPr date1904="{{:d}}"/>'
    '<sheets><sheet name="a" sheetId="1" r:id="a"/></sheets></workbook>'
)


class Xlsx:
    def __init__(self, archive: zipfile.ZipFile, packed: int) -> None:
        self._archive, self._packed = archive, packed
        self._members = {name.replace("\\", "/").lower(): name for name in archive.namelist()}
        if "xl/workbook.bin" in self._members:
            raise LogError("binary workbooks (xlsb) cannot be read. Save it as xlsx or CSV.")
        main = self._ending("xl/workbook.xml") or self._ending("workbook.xml")
        if not main:
            raise LogError("the file is a document, but no workbook. Save the log as xlsx or CSV.")
        folder, file = posixpath.split(main)
        links = {link["Id"]: link for link in self._elements(f"{folder}/_rels/{file}.rels")}
        self._paths: dict[str, str] = {}
        self.shown: list[str] = []
        for sheet in self._elements(main, "sheet"):
            link = links[sheet["id"]]
            self._paths[sheet["name"]] = posixpath.join(folder, link["Target"].replace("\\", "/"))
            if sheet.get("state", "visible") == "visible" and link["Type"].endswith("worksheet"):
                self.shown.append(sheet["name"])
        self.names = list(self._paths)
        starts = [each.get("date1904") for each in self._elements(main, "workbookPr")]
        self.epoch = EPOCH_1904 if {"1", "true"}.intersection(starts) else 0

    def sheet(self, name: str, gap: int, head: int | None = None) -> Sheet:
        xml = _unprefixed(self._read(self._paths[name], head))
        block = _solid_block(xml, gap) if head is None else None
        xml = xml if block else _plain(xml)
        strings = self._strings
        if head is not None:
            xml, strings = self._with_own_strings(_first_rows(xml, head))
        elif max(map(len, self._items), default=0) > _LONG_TEXT:
            # The library copies a shared text into each cell.
            sizes = (len(self._items[int(found[2])]) for found in _SHARED.finditer(xml))
            limits.check_bytes(sum(sizes), self._packed)
        xml = _with_bad_cells_as_text(xml)
        xml, rows, columns = (xml, *block) if block else _gathered(xml, gap)
        parts = {
            "_rels/.rels": _LINK.format("officeDocument", "xl/workbook.xml").encode(),
            "xl/workbook.xml": _WORKBOOK.format(bool(self.epoch)).encode(),
            "xl/_rels/workbook.xml.rels": _LINK.format("worksheet", "worksheets/a.xml").encode(),
            "xl/styles.xml": self._styles,
            "xl/sharedStrings.xml": strings,
            "xl/worksheets/a.xml": xml,
        }
        del xml
        return read_sheet(_zipped(parts), 0, rows, columns)

    @cached_property
    def _styles(self) -> bytes:
        return self._read(path) if (path := self._ending("/styles.xml")) else b""

    @cached_property
    def _strings(self) -> bytes:
        xml = self._read(path) if (path := self._ending("/sharedstrings.xml")) else b""
        return re.sub(rb"uniqueCount(?=\s*=)", b"n", xml, count=1)  # room is taken on its word

    @cached_property
    def _items(self) -> list[bytes]:
        """Each shared text's XML, without its opening tag."""
        return re.split(rb"<si\b[^<>]*>", _unprefixed(self._strings))[1:]

    def _with_own_strings(self, xml: bytes) -> tuple[bytes, bytes]:
        """A look at each of many sheets should not cost all the texts of the workbook."""
        items: list[bytes] = []

        def renumbered(found: re.Match[bytes]) -> bytes:
            items.append(self._items[int(found[2])].partition(b"</si>")[0])
            return b"%b%d" % (found[1], len(items) - 1)

        xml = _SHARED.sub(renumbered, xml)
        limits.check_bytes(sum(map(len, items)), self._packed)
        return xml, b"<sst>%b</sst>" % b"".join(b"<si>%b</si>" % item for item in items)

    def _ending(self, end: str) -> str:
        return min((path for path in self._members if path.endswith(end)), key=len, default="")

    def _read(self, path: str, rows: int | None = None) -> bytes:
        """A part of the workbook: all of it, or enough to hold so many rows."""
        name = self._members[posixpath.normpath(path).lstrip("/").lower()]
        if rows is None:
            with open_member(self._archive, name, self._packed) as file:
                return file.read()
        blocks: list[bytes] = []
        with self._archive.open(name) as file:
            while rows >= 0 and (block := file.read(_BLOCK)):
                blocks.append(block)
                limits.check_bytes(file.tell(), self._packed)
                rows -= block.count(b"row>") // (2 if b"<row>" in block else 1)
        return b"".join(blocks)

    def _elements(self, path: str, tag: str = "Relationship") -> list[dict[str, str]]:
        return [
            {key.rpartition("}")[2]: value for key, value in element.items()}
            for element in ElementTree.fromstring(self._read(path)).iterfind(f".//{{*}}{tag}")
        ]


def _zipped(parts: dict[str, bytes]) -> bytes:
    """This empties `parts`, so that a large sheet is not held twice."""
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name in list(parts):
            if content := parts.pop(name):
                archive.writestr(name, content)
    return file.getvalue()


def _unprefixed(xml: bytes) -> bytes:
    if root := re.search(rb"<([\w.-]+:)(?:worksheet|sst)\b", xml[:1000]):
        return xml.replace(b"<" + root[1], b"<").replace(b"</" + root[1], b"</")
    return xml


def _solid_block(xml: bytes, gap: int) -> tuple[Axis, Axis] | None:
    """The grid of a sheet with no addresses and no far cells. Addressing it would be slow."""
    if b'<c r="' in xml or b" t='" in xml:
        return None
    numbers = list(map(int, re.findall(rb'<row r="(\d+)"', xml)))
    first, end = xml.find(b"<row"), xml.rfind(b"</row>")
    if xml.count(b"r=", first, end) > len(numbers):
        return None
    widths = [row.count(b"<c") for row in xml[first:end].split(b"<row")[1:]]
    height, width = max(numbers, default=0) + len(widths) - len(numbers), max(widths, default=0)
    if not 0 < height * width <= 2 * xml.count(b"</c>") or width > MAX_COLUMNS:
        return None
    return axes(range(height), range(width), gap)


def _plain(xml: bytes) -> bytes:
    """The sheet as Excel spells it, with each cell's address before all else."""
    if not _UNADDRESSED.search(xml) and b" t='" not in xml:
        return xml
    row = column = -1

    def addressed(found: re.Match[bytes]) -> bytes:
        nonlocal row, column
        rest = re.sub(rb"\s*=\s*'([^'\"]*)'", rb'="\1"', found[2]) if b"'" in found[2] else found[2]
        given = _GIVEN.search(rest)
        if found[1] == b"row":
            row, column = int(given[2]) - 1 if given else row + 1, -1
            return found[0]
        if given:
            row, column = int(given[2]) - 1, _column(given[1].upper())
            rest = rest.replace(given[0], b"")
        else:
            column += 1
        return b'<c r="%b"%b' % (address(row, column).encode(), rest)

    return re.sub(rb"<(row|c)(?=[\s/>])([^<>]*)", addressed, xml)


def _first_rows(xml: bytes, rows: int) -> bytes:
    later = (found.start() for found in _ROW.finditer(xml) if int(found[1]) > rows)
    end = next(later, None)
    if end is None:
        end = xml.rfind(b"</row>")
    return xml if end < 0 else xml[:end] + b"</row></sheetData></worksheet>"


def _with_bad_cells_as_text(xml: bytes) -> bytes:
    def text(found: re.Match[bytes], shown: bytes, mark: str) -> bytes:
        return b'%b t="inlineStr"><is><t>%b</t></is></c>' % (found["cell"], shown + mark.encode())

    def uncalculated(found: re.Match[bytes]) -> bytes:
        if found["empty"] and b't="str"' in found["rest"]:  # the result is the empty string
            return found["cell"] + b"/>"
        return text(found, b"=" + (found["formula"] or b"").lstrip(b"="), NO_VALUE)

    if b't="e"' in xml:
        xml = _ERROR.sub(lambda found: text(found, found["shown"] or b"#N/A", ERROR_CELL), xml)
    return _UNCALCULATED.sub(uncalculated, xml) if re.search(rb"<f\b", xml) else xml


def _gathered(xml: bytes, gap: int) -> tuple[bytes, Axis, Axis]:
    """The sheet with its long gaps closed."""
    numbers: set[bytes] = set()
    names: set[bytes] = set()
    start = 0
    while start < len(xml):  # in pieces, since a list of all addresses would be large
        end = xml.find(b"<c ", start + _BLOCK) % (len(xml) + 1)
        numbers.update(_ROW.findall(xml, start, end))
        names.update(_COLUMN.findall(xml, start, end))
        start = end
    rows, columns = axes([int(number) - 1 for number in numbers], list(map(_column, names)), gap)
    if across := {letters(a).encode(): letters(b).encode() for a, b in columns.moves().items()}:
        moved = _ADDRESS % (rb"(%b)(\d+)" % b"|".join(across))
        xml = re.sub(moved, lambda found: b'<c r="%b%b"' % (across[found[1]], found[2]), xml)
    if down := rows.moves():

        def raised(found: re.Match[bytes]) -> bytes:
            row = int(found[2]) - 1
            return b'<c r="%b%d"' % (found[1], down.get(row, row) + 1)

        xml = re.sub(_ADDRESS % (rb"([A-Z]+)(\d{%d,})" % len(str(min(down) + 1))), raised, xml)
    return xml, rows, columns


def _column(name: bytes) -> int:
    if not 0 < len(name) <= 3:
        raise ValueError(f"there is no column {name[:10].decode()!r}")
    return sum(26**place * (letter - ord("@")) for place, letter in enumerate(name[::-1])) - 1
