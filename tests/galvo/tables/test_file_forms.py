"""However a table was saved, it gives the clean file's result."""

import math

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose

import galvo

HEADER = "volts_a,volts_b,x_mm,y_mm,z_mm"
ROWS = np.array(
    [[2.865, -3.5, 1062.59, -729.25, 3182.0], [0, 1, -0.5, 12, 1500], [-4, 0.25, 7, 8.125, 2000.5]]
)
BODY = "".join(",".join(f"{value:g}" for value in row) + "\n" for row in ROWS)
CLEAN = f"{HEADER}\n{BODY}"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def each_line(text, change):
    return "".join(change(line) + "\n" for line in text.splitlines())


def assert_clean(measurements):
    assert_allclose(measurements.volts, ROWS[:, :2])
    assert_allclose(measurements.points, ROWS[:, 2:] / 1000)
    assert measurements.missed == 0


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "a.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return galvo.read_measurements(path, **options)

    return read


FORMS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "tabs that align": CLEAN.replace(",", "\t").replace("0\t1\t", "0\t\t1\t\t"),
    "spaces": each_line(CLEAN, lambda line: "  " + line.replace(",", "   ")),
    "comma and space": CLEAN.replace(",", ", "),
    "semicolons and decimal commas": EUROPEAN,
    "tabs and decimal commas": EUROPEAN.replace(";", "\t"),
    "spaces and decimal commas": EUROPEAN.replace(";", " "),
    "quoted decimal commas": each_line(EUROPEAN, lambda line: f'"{line}"'.replace(";", '","')),
    "grouped thousands": EUROPEAN.replace("1062", "1.062").replace("1500", "1.500"),
    "excel's sep line": "sep=;\n" + EUROPEAN,
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "doubled returns": CLEAN.replace("\n", "\r\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "western code page": ("Größe in µm…\n" + CLEAN).encode("cp1252"),
    "cyrillic code page": ("Измерение\n" + CLEAN).encode("cp1251"),
    "title": 'Scan 3 of 8, "left wall\nRun,3,2024\n\n' + CLEAN,
    "comments": "# x_mm and y_mm are from the corner\n" + CLEAN.replace("\n0,", "\n# 1,2\n0,"),
    "comment after a row": CLEAN.replace("1500", "1500  # faint, 2 tries"),
    "empty rows": "\n,,,,\n" + CLEAN.replace("\n", "\n\n , ,,,\n"),
    "footer": CLEAN + "Exported by the tracker\n",
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "capitals": CLEAN.upper(),
    "round brackets": "Volts A,Volts B,X (mm),Y (mm),Z (mm)\n" + BODY,
    "square brackets": "a [V],b [V],x [mm],y [mm],z [mm]\n" + BODY,
    "brackets among spaces": "volts_a volts_b x (mm) y (mm) z [mm]\n" + BODY.replace(",", " "),
    "row of units": "a,b,x,y,z\nV,V,mm,mm,mm\n" + BODY,
    "column order": each_line(CLEAN, lambda line: ",".join(line.split(",")[::-1])),
    "extra columns": f"id,{HEADER},x_error_mm,note\n"
    + each_line(BODY, lambda line: f'7,{line},oops,"two\nlines, quoted"'),
    "header repeated": CLEAN.replace("\n0,", f"\n{HEADER}\n0,"),
    "units in cells": EUROPEAN.replace("1500", "1500 mm").replace("0,25", "0,25V"),
    "full-width digits": CLEAN.replace("-", "\uff0d").replace("5", "\uff15"),
    "typographic minus": CLEAN.replace("-", "−"),
}


@pytest.mark.parametrize("form", FORMS)
def test_text_forms(read, form):
    assert_clean(read(FORMS[form]))


@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
@pytest.mark.parametrize("between_names", [" ", ",", ", "])
def test_savetxt_header(tmp_path, delimiter, between_names):
    header = "wall scan\n" + HEADER.replace(",", between_names)
    np.savetxt(tmp_path / "a.txt", ROWS, delimiter=delimiter, header=header)
    assert_clean(galvo.read_measurements(tmp_path / "a.txt"))


@pytest.mark.parametrize(
    "content",
    [
        BODY,
        BODY.replace(",", " ").replace(".", ","),
        "Scan 3 of 8\n" + BODY.replace(",", " "),
        "a,b,x,y,z\n" + BODY,
        "one,two,three,four,five\n" + BODY,
        CLEAN,
    ],
)
def test_columns_option_names_the_columns(read, content):
    assert_clean(read(content, columns=HEADER))


def test_columns_option_skips_columns(read):
    content = each_line(BODY, lambda line: f"9,{line}")
    assert_clean(read(content, columns=["-", *HEADER.split(",")]))


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_units_are_converted(read, encoding):
    text = "Angle A (°),angle_b_mrad,x (µm),y_cm,z in inches\n90,2,3,4,5\n"
    measurements = read(text.encode(encoding))
    assert_allclose(measurements.angles, [[math.pi / 2, 0.002]])
    assert_allclose(measurements.points, [[3e-6, 0.04, 0.127]])


def test_lines_scale_their_moment_only(read):
    measurements = read("a_mV,b_mV,rx,ry,rz,mx_mm,my_mm,mz_mm\n500,0,0,0,1,20,-10,0\n")
    assert_allclose(measurements.volts, [[0.5, 0]])
    assert_allclose(measurements.lines, [[0, 0, 1, 0.02, -0.01, 0]])


@pytest.mark.parametrize("gap", ["", "NaN", "nan", "#N/A", " - "])
def test_a_gap_is_a_missed_spot_and_rows_count_as_in_an_editor(read, gap):
    measurements = read(f"title\n\n{HEADER}\n1,2,3,4,5\n# note\n1,2,3,4,{gap}\n\n6,7,8,9,10\n")
    assert measurements.sources == ("a.csv row 4", "a.csv row 8")
    assert (measurements.missed, measurements.missed_sources) == (1, ("a.csv row 6",))


@pytest.mark.parametrize("cell", ["#NV", "#N/B", "######", "#DIV/0!"])
def test_a_spreadsheet_error_in_the_first_cell_is_no_comment(read, cell):
    with pytest.raises(galvo.FileFormatError, match="row 3: volts_a is '#"):
        read(f"{HEADER}\n1,2,3,4,5\n{cell},-7,8,9,10\n")


def test_an_empty_cell_between_tabs_shifts_nothing(read):
    assert read(CLEAN.replace(",12,", ",,").replace(",", "\t")).missed_sources == ("a.csv row 3",)


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the rig"])
    sheet = book.create_sheet("wall")
    for row in (["Wall scan"], [], [None, *HEADER.split(",")]):
        sheet.append(row)
    for row in ROWS.tolist():
        sheet.append([None, *row[:-1], str(row[-1])])
    book.save(tmp_path / "a.xlsx")
    measurements = galvo.read_measurements(tmp_path / "a.xlsx")
    assert_clean(measurements)
    assert measurements.sources[0] == "a.xlsx row 4"

    book.copy_worksheet(sheet).append([None, 1, 2, 3, 4, 5])
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(galvo.FileFormatError, match='--sheet "wall"'):
        galvo.read_measurements(tmp_path / "a.xlsx")
    assert len(galvo.read_measurements(tmp_path / "a.xlsx", sheet="Wall Copy")) == 4
    with pytest.raises(galvo.FileFormatError, match="no sheet 'floor'"):
        galvo.read_measurements(tmp_path / "a.xlsx", sheet="floor")


def test_the_decimal_mark_is_asked_for_only_when_open(read):
    content = HEADER.replace(",", "\t") + "\n1\t2\t3\t4\t1,500\n"
    with pytest.raises(galvo.FileFormatError, match=r"row 2.*'1,500'.*--decimal comma"):
        read(content)
    assert read(content, decimal="comma").points[0, 2] == pytest.approx(0.0015)
    assert read(content, decimal="point").points[0, 2] == pytest.approx(1.5)


REFUSALS = {
    "no header": (BODY, f"no header.*--columns {HEADER}"),
    "no unit": ("volts_a,volts_b,x,y,z\n" + BODY, f"'x' has no known unit.*--columns {HEADER}"),
    "no angle unit": ("angle_a,angle_b,x_m,y_m,z_m\n" + BODY, "--columns angle_a_deg,angle_b_deg"),
    "unknown unit": (CLEAN.replace("z_mm", "z (ft)"), r"'z \(ft\)' has no known unit"),
    "garbled micro sign": (CLEAN.replace("z_mm", "z (?m)"), "no known unit"),
    "missing column": (CLEAN.replace("z_mm", "depth"), "no column for z"),
    "doubled column": (f"{HEADER},x_m\n1,2,3,4,5,6\n", "two columns for x"),
    "typing error": (CLEAN.replace("12", "1O"), "row 3: y_mm is '1O'"),
    "another unit in a cell": (CLEAN.replace("12", "12 cm"), "row 3: y_mm is '12 cm'"),
    "empty column": (f"{HEADER}\n1,2,3,,5\n2,3,4,,6\n", "no value at all for y"),
    "infinity": (CLEAN.replace("12", "inf"), "row 3: y_mm is 'inf'"),
    "mixed decimal marks": (EUROPEAN.replace("0,25", "0.25"), "row 4: volts_b is '0.25'"),
    "unquoted decimal commas": (CLEAN.replace(".", ","), "row 2 has 9 cells"),
    "row with another delimiter": (CLEAN + "1;2;3;4;5\n", "row 5: volts_a"),
    "open quote": (f'{HEADER},note\n1,2,3,4,5,"a\n1,2,3,4,5,b"\n', "row 2: a quotation mark"),
    "gap among spaces": ("volts_a volts_b u_px v_px power\n1 2 3 4 5\n1 2 4 5\n", "row 3 has 4"),
    "second header": (CLEAN + CLEAN.replace("_mm", "_m"), "row 5 is a second header"),
    "data above the header": ("1,2,3,4,5\n" + CLEAN, "row 1 holds data above"),
    "header only": (HEADER, "no rows"),
    "all missed": (f"{HEADER}\n1,2,,,\n", "all 1 rows"),
    "empty": ("", "no table"),
    "picture": (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "not a text table"),
    "old workbook": (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", r"old \.xls"),
    "damaged workbook": (b"PK\x03\x04 cut short", "no readable workbook"),
}


@pytest.mark.parametrize("fault", REFUSALS)
def test_refusals_name_the_cause(read, fault):
    content, message = REFUSALS[fault]
    with pytest.raises(galvo.FileFormatError, match=message):
        read(content)


def test_columns_option_must_agree_with_the_file(read):
    with pytest.raises(galvo.FileFormatError, match=r"names 4 columns, but a\.csv has 5"):
        read(BODY, columns="volts_a,volts_b,u_px,v_px")
    with pytest.raises(galvo.FileFormatError, match=r"'z_m' where the header .* 'z_mm'"):
        read(CLEAN, columns=HEADER.replace("z_mm", "z_m"))
