"""What a workbook's formats say about its numbers. The library that reads its cells omits them."""

import io
import re
import zipfile
from decimal import Decimal
from xml.etree import ElementTree

ZIP = b"PK\3\4"
#: The parts of an .xlsx archive that hold cells.
WORKSHEET = re.compile(r"xl/worksheets/[^/]+\.xml")

# The setting in each kind of archive, by the part that holds it, and the records of an .xls file.
_SAYS_1904 = {
    "xl/workbook.xml": rb"""date1904=["'](1|true)""",
    "xl/workbook.bin": rb"(?s)\A.{0,400}?\x99\x01.[\x01\x21]",
    "content.xml": rb'null-date [^>]*date-value="1904',
}
_XLS_1904 = b"\x22\0\2\0\1\0\x0e\0\2\0"
_BUILT_IN_PERCENT = {"9": "0%", "10": "0.00%"}
# A sign that is quoted, escaped or used as padding does not scale the number.
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^]]*]')
_FRACTION = r"(?P<value>-?\d+(?:\.\d*)?(?:[eE][-+]?\d{1,3})?)"
_XLSX_CELL = re.compile(
    r'(?P<tag><(?:\w+:)?c)(?P<attributes> [^>]*\bs="(?P<style>\d+)"[^>]*)(?<!/)>\s*'
    r"(?:<(?:\w+:)?f\b[^>]*>(?:[^<]*</(?:\w+:)?f>)?\s*)?(?P<open><(?:\w+:)?v>)" + _FRACTION + "<"
)
_ODS_CELL = re.compile(f'office:value-type="percentage" office:value="{_FRACTION}"')


def counts_from_1904(content: bytes) -> bool:
    """Say whether a workbook counts its days from 1904, and not from 1900."""
    if not content.startswith(ZIP):
        return _XLS_1904 in content
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = _SAYS_1904.keys() & archive.namelist()
        return any(re.search(_SAYS_1904[part], archive.read(part)) for part in parts)


def _percent_styles(styles: bytes) -> set[int]:
    """Return the places of the cell styles that show a number as a percentage."""
    root = ElementTree.fromstring(styles)
    own = root.iterfind("{*}numFmts/{*}numFmt")
    codes = _BUILT_IN_PERCENT | {e.get("numFmtId", ""): e.get("formatCode", "") for e in own}
    used = (codes.get(e.get("numFmtId", ""), "") for e in root.iterfind("{*}cellXfs/{*}xf"))
    return {place for place, code in enumerate(used) if "%" in _LITERAL.sub("", code)}


def _percentage(fraction: str) -> str:
    """Return 0.0425 as 4.25%. A rate of 1 or more was typed in percent before it was formatted."""
    number = Decimal(f"{float(fraction):.15g}")
    return f"{(number * 100).normalize():f}%" if abs(number) < 1 else fraction


def with_percent_signs(content: bytes) -> bytes | None:
    """Return an .xlsx or .ods workbook with its percentages as text, or None if it has none."""
    if not content.startswith(ZIP):
        return None
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    styles = _percent_styles(parts["xl/styles.xml"]) if "xl/styles.xml" in parts else set()

    def xlsx_cell(cell: re.Match[str]) -> str:
        attributes = cell["attributes"].replace(' t="n"', "")
        if int(cell["style"]) not in styles or ' t="' in attributes:
            return cell[0]
        return f'{cell["tag"]}{attributes} t="str">{cell["open"]}{_percentage(cell["value"])}<'

    def ods_cell(cell: re.Match[str]) -> str:
        return f'office:value-type="string" office:string-value="{_percentage(cell["value"])}"'

    edited = dict(parts)
    for name, part in parts.items():
        # Latin-1 returns every byte unchanged.
        if name == "content.xml":
            edited[name] = _ODS_CELL.sub(ods_cell, part.decode("latin-1")).encode("latin-1")
        elif styles and WORKSHEET.fullmatch(name):
            edited[name] = _XLSX_CELL.sub(xlsx_cell, part.decode("latin-1")).encode("latin-1")
    if edited == parts:
        return None
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, part in edited.items():
            archive.writestr(name, part)
    return packed.getvalue()
