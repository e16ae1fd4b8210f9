"""Small files of each format whose answers are known, shared by the tests of the readers, the routes and the page."""

import io
import zipfile

WORKSHOP_MPS = """\
* The best plan is 2 tables and 6 chairs, for a profit of 36 less 5 of rent.
NAME workshop
OBJSENSE
    MAX
ROWS
 N profit
 L sawing
 L sanding
 L assembly
COLUMNS
    tables profit 3 sawing 1
    tables assembly 3
    chairs profit 5 sanding 2
    chairs assembly 2
RHS
    RHS sawing 4 sanding 12
    RHS assembly 18 profit 5
BOUNDS
 UP BND tables 10
ENDATA
"""

WORKSHOP_LP = """\
\\ The same workshop
Maximize
 profit: 3 tables + 5 chairs - 5
Subject To
 sawing: tables <= 4
 sanding: 2 chairs <= 12
 assembly: 3 tables + 2 chairs <= 18
Bounds
 tables <= 10
End
"""

PENALTY_NFG = """\
NFG 1 R "Penalty kick" { "Kicker" "Keeper" }
{ { "left" "right" "over the bar" } { "dive left" "dive right" } }
"The kicker's chance to score"
{ { "saved" 1/2, 1/2 } { "goal" 1, 0 } { "often saved" 0.25, 0.75 } { "miss" 0, 1 } }
1 2 4 2 3 4
"""

BLUFF_EFG = """\
EFG 2 R "One card" { "Ann" "Bob" }
"Ann sees the card. Both have put in 1."
c "" 1 "" { "high" 1/2 "low" 1/2 } 0
p "" 1 1 "high" { "bet" "give up" } 0
p "" 2 1 "facing a bet" { "call" "fold" } 0
t "" 1 "Ann shows" { 2, -2 }
t "" 2 "Bob folds" { 1, -1 }
t "" 3 "Ann gives up" { -1, 1 }
p "" 1 2 "low" { "bet" "give up" } 0
p "" 2 1 0
t "" 4 "caught" { -2, 2 }
t "" 2
t "" 3
"""


def _zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return file.getvalue()


def xlsx(sheets, settings=""):
    """The least that makes a workbook of {name: rows}. None is an empty cell, and bytes are a cell's own XML."""
    relation = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"

    def cell(i, j, value):
        inside = f't="inlineStr"><is><t>{value}</t></is>' if isinstance(value, str) else f"><v>{value}</v>"
        inside = value.decode() if isinstance(value, bytes) else inside
        return "" if value is None else f'<c r="{chr(65 + j)}{i + 1}" {inside}</c>'

    def sheet(rows):
        lines = ("".join(cell(i, j, value) for j, value in enumerate(row)) for i, row in enumerate(rows))
        return f"<worksheet><sheetData>{''.join(f'<row>{line}</row>' for line in lines)}</sheetData></worksheet>"

    def links(*targets):
        link = '<Relationship Id="r{}" Type="{}/{}" Target="{}"/>'
        items = (link.format(i, relation, *target) for i, target in enumerate(targets))
        return f"<Relationships>{''.join(items)}</Relationships>"

    listed = "".join(f'<sheet name="{name}" sheetId="{i + 1}" r:id="r{i}"/>' for i, name in enumerate(sheets))
    members = {
        "[Content_Types].xml": "<Types/>",
        "_rels/.rels": links(("officeDocument", "xl/workbook.xml")),
        "xl/workbook.xml": f'<workbook xmlns:r="{relation}"><sheets>{listed}</sheets>{settings}</workbook>',
        "xl/_rels/workbook.xml.rels": links(*(("worksheet", f"worksheets/{i}.xml") for i in range(len(sheets)))),
    }
    return _zipped(members | {f"xl/worksheets/{i}.xml": sheet(rows) for i, rows in enumerate(sheets.values())})


def ods(sheets):
    def cell(value):
        if isinstance(value, bytes):
            return f"<table:table-cell {value.decode()}</table:table-cell>"
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'
        number = "" if value is None else f' office:value-type="float" office:value="{value}"'
        return f"<table:table-cell{number}/>"

    def sheet(name, rows):
        lines = "".join(f"<table:table-row>{''.join(map(cell, row or [None]))}</table:table-row>" for row in rows)
        return f'<table:table table:name="{name}">{lines}</table:table>'

    body = f"<office:body><office:spreadsheet>{''.join(map(sheet, sheets, sheets.values()))}</office:spreadsheet>"
    spaces = " ".join(f'xmlns:{name}="urn:{name}"' for name in ("office", "table", "text", "calcext"))
    members = {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": "<manifest:manifest/>",
        "content.xml": f"<office:document-content {spaces}>{body}</office:body></office:document-content>",
    }
    return _zipped(members)
