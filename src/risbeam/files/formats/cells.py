"""Lines, cells and numbers of a text table, in any usual encoding."""

import codecs
import csv
import re

from risbeam.files.faults import FileFault

# UTF-32's little-endian mark starts with UTF-16's, so it goes first.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
SPACES = " "
SEPARATORS = (";", "\t", "|", ",", SPACES)
SIGNS = str.maketrans({"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{NO-BREAK SPACE}": " "})
SPACED_SIGN = re.compile(r"(?<=\S) +([+-]) +")
NO_CONTENT = re.compile(r"""[\s,;|"\x1a]*|"?sep=.*|```\w*""", re.IGNORECASE)
COMMENT_MARKS = ("#", "%")
# What a spreadsheet shows for a failed formula, in the usual languages.
ERRORS = (
    r"N/[ABD]|NV|[¡¿]?(?:DIV/0|VALUE|REF|NAME|NUM|NULL|SPILL|CALC|FIELD|ERROR|WERT|BEZUG|ZAHL|"
    r"VALEUR|NOM|NOMBRE|NUL|VALOR|NOME|NÚM|NULO|VALORE|RIF|WAARDE|VERW|NAAM|GETAL|DEEL/0)[!?]"
)
# Or a column that is too narrow, which shows as ### before the next number.
FAILED_CELL = re.compile(
    rf"""(?:^|[,;|\s])"?(#(?:{ERRORS})|#{{3,}}(?="?[,;|\t]\s*[-+\d(]))"?(?:[,;|\s]|$)"""
)

# Its number, counted from 1, and its text.
Line = tuple[int, str]


def filled_lines(data: bytes, comments: bool = False) -> list[Line]:
    """Without blank lines, and without comments unless they are asked for."""
    numbered = enumerate(re.split(r"\r\n|\r|\n", _decode(data).translate(SIGNS)), 1)
    lines = [(number, line) for number, line in numbered if not NO_CONTENT.fullmatch(line)]
    for number, line in (line for line in lines if "#" in line[1]):
        # Such a cell at the start of a line would make the line pass for a comment.
        failed = FAILED_CELL.match(line.lstrip())
        if failed := failed or (None if is_comment((number, line)) else FAILED_CELL.search(line)):
            column = len(re.findall(r"[,;|\t]", line[: line.index(failed[1])])) + 1
            raise FileFault(
                f"line {number}, column {column}: {failed[1]!r} is not a number, but a "
                "spreadsheet's error; mend that cell"
            )
    return [line for line in lines if comments or not is_comment(line)]


def is_comment(line: Line) -> bool:
    return line[1].lstrip().startswith(COMMENT_MARKS)


def _decode(data: bytes) -> str:
    """Numbers are ASCII in every code page, and most have the degree sign where 1252 has it."""
    encoding = next((name for mark, name in MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    if encoding == "utf-8-sig" and not data.startswith(codecs.BOM_UTF8):
        try:
            return data.decode()
        except UnicodeDecodeError:
            encoding = "cp1252"
    return data.decode(encoding, errors="replace").lstrip("\N{ZERO WIDTH NO-BREAK SPACE}")


def cells_of(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return [cell.strip('"') for cell in SPACED_SIGN.sub(r"\1", line).split()]
    row = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def number_in(cell: str) -> complex | None:
    text = SPACED_SIGN.sub(r"\1", cell) if " " in cell else cell
    text = text.strip("'")
    if re.fullmatch(r"\(\s*[\d.,][^ijIJ]*\)", text):
        # A spreadsheet's negative number. NumPy puts only complex ones in brackets.
        text = "-" + text[1:-1].strip()
    text = text.strip("()").replace(",", ".").replace("+-", "-")
    if text.endswith(("i", "I")):
        text = text[:-1].removesuffix("*") + "j"
    # Python would take the labels j and 1_0 for numbers.
    if "_" in text or text in ("j", "J"):
        return None
    try:
        return complex(text)
    except ValueError:
        return None
