import sys

import numpy as np
import pytest

from smlam_ros import Settings, SmlamError, load_map
from smlam_ros.map.saved_map import MAX_LANDMARKS

POLES = np.array([(12.5, 3.25), (20.75, 4.5), (31.25, 18.5), (14.5, 22.75)])
FOOT = 0.3048


def read(tmp_path, content, **settings):
    path = tmp_path / "poles.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_map(path, settings=Settings(**settings)).landmarks


def rows(form, unit=1.0):
    return "".join(form.format(n=n, x=x, y=y) + "\n" for n, (x, y) in enumerate(POLES / unit, 11))


def assert_right(poles):
    assert np.array([one[1:3] for one in poles]) == pytest.approx(POLES, abs=1e-6)
    assert [one.id for one in poles] == [11, 12, 13, 14]


@pytest.mark.parametrize(
    "content",
    [
        "x,y\n1.5,-2.25\n3,4\n",
        "\ufeffX,Y\r\n1.5,-2.25\r\n3,4",
        "x\ty\n1.5\t-2.25\n3\t4\n".encode("utf-16"),
        "Nr;X;Y;Höhe\nA;1,5;-2,25;0\nB;3;4;0\n;;;\n".encode("cp1252"),
        "id,x,y\n1.0,1.5,-2.25\n2.0,3,4\nTotal,4.5,1.75\n",
        "sep=;\nx;y\n1.5;-2.25\n3;4\n",
        'x,y\n"1,5","-2,25"\n3,4\n',
        "Yard, x and y in metres\n\nname, Y (m), X (m)\na, \u22122.25, 1.5\n\nb, 4, 3\n",
        "id,x,y\n-,m,[m]\n1,1.5,-2.25\n2,3,4\n",
        "x,y\n'1.5,'-2.25\n'3,'4\n",
        'x;y\n="1,5";="-2,25"\n"=""3""";4\n',
        "id,x,y\n,-,-\n1,1.5,-2.25\n2,3,4\n",
        "x y\n1.5 -2.25\n3 4\n",
        'Easting,Northing,note\n1.5,-2.25,"by the gate,\nleft"\n3,4\n',
    ],
)
@pytest.mark.filterwarnings("ignore:.*Y stands before X")
def test_a_survey_as_people_save_it(tmp_path, content):
    assert [(one.x, one.y, one.surveyed) for one in read(tmp_path, content)] == [
        (1.5, -2.25, True),
        (3, 4, True),
    ]


@pytest.mark.parametrize(
    "row", ["512345.678;5432109.876", "512.345,678;5.432.109,876", "512 345,678;5 432 109,876"]
)
def test_utm_keeps_its_millimetres(tmp_path, row):
    (pole,) = read(tmp_path, f"id;x;y\n17;{row}\n")
    assert pole[:3] == (17, 512345.678, 5432109.876)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,2\n3,4\n", "no header with columns x and y"),
        ("x,y\n", "has 0 poles"),
        ("x,y\n1,5,2,5\n", "line 2: 4 values under 2 column names"),
        ("x,y\n1,2\n\n3,four\n", "line 4: 'four' is not a number"),
        ("x,y\n1,nan\n", "line 2: 'nan' is not a number"),
        ("x,y\n1,2\n3,\n", "line 3: x or y is missing"),
        ("x;y\n1,5;2\n3.5;4\n", "line 2 has a decimal comma .* line 3 a decimal point"),
        ("x;y\n1,234;2\n5.678;4\n", "thousands separator"),
        ("x,y\n1,2\n5,5\n1,2\n", "lines 2 and 4"),
        ("x,X,y\n1,2,3\n", "line 1: more than one column could be x"),
        ("x (mm),y (m)\n1,2\n", "line 1 says mm and line 1 says m; give all"),
        ("x (mm),y\n1,2\n", "line 1: 'mm' leaves the unit .* survey_unit"),
        ("Units: ft\nx [m],y [m]\n1,2\n", "line 1 says ft and line 2 says m"),
        ("x,y\n1,2\n30',40'\n", "line 3: 'ft' leaves the unit"),
        ("x,y,unit\n1,2,m\n3000,4000,mm\n", "line 3 says mm"),
        ("x,y,unit\n1,2,links\n", "line 2: 'links' leaves the unit"),
        ("x,y,diameter,unit\n1,2,75,mm\n", "line 2: 'mm' leaves the unit"),
        ("Foot Lane depot\nx,y\n1,2\n", "line 1: 'Foot Lane depot' leaves the unit"),
        ("Units: 0.1 mm\nx,y\n1,2\n", "line 1: .* leaves the unit"),
        ("Imperial\nx,y\n1,2\n", "line 1: 'Imperial' leaves the unit"),
        ("x,y,(all values in feet)\n1,2\n", "line 1: .* leaves the unit"),
        ("x,y,,Units: cm\n1,2\n", "line 1: 'units: cm' leaves the unit"),
        ("x,y,elevation [ft]\n1,2,3\n", "line 1: .* leaves the unit"),
        ("x,y,note\n1,2,gate\n5,6,all in feet\n", "line 3: 'all in feet' leaves the unit"),
        ("x,y,\n1,2,ft\n", "line 2: 'ft' leaves the unit"),
        ("id,x,y\n1,2,3\n%2,5,6\n", "line 3: '%2' may be a comment"),
        ("id,x,y\n1,2,3\nREM 2,5,6\n", "line 3: 'REM 2' may be a comment"),
        ("x,y\n512345.678,5.43E+06\n", "line 2: a spreadsheet has rounded 5.43E"),
        ("name,x,y\nA,0,1\nB,4,0\nC,9,5\nMin X/Y,0,0\n", "line 5 holds the min"),
        ("x,y\n12'6,3'4\n", "line 2: .* is not a number"),
        ("x [mm];y [mm]\n12,500;3,250\n", "line 2 may have a thousands separator"),
        ("E (ft),N (ft)\n2100000,650000\n", "line 1: .* 1.28 m apart; set survey_unit"),
        ("id,x,y\n1,0,1\n2,4,0\n3,9,5\nMáx,9,6\nMín,0,0\n", "line 6 holds the min"),
        ("Survey mark X Y Z\n1 2 3 4\n", "line 1: there are more names"),
        ("1,2,3,0,REFL\n", "order of the columns as survey_columns"),
        ("lat,lon\n48.1,11.5\n", "latitudes"),
        ("id,x,y\n1,-,-\n2,3,4\n", "line 2: '-' is not a number"),
        ("x,y\n1e12,2\n", "too large"),
        (b"PK\x03\x04\x00\x00\x00", "not a text file"),
    ],
)
def test_what_is_ambiguous_is_refused_by_its_line(tmp_path, content, message):
    with pytest.raises(SmlamError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("head", "form", "unit"),
    [
        ("Reflectors (all values in mm)\nid;x;y", "{n};{x};{y}", 0.001),
        ("Units:,Feet,\n,,\nid,x,y", "{n},{x},{y}", FOOT),
        ("# coordinates in cm; heights in m\nid,x,y", "{n},{x},{y}", 0.01),
        ("Poles of 75 mm, heights in cm\nid,x,y", "{n},{x},{y}", 1),
        ("Hall M, surveyed in May\nid,x,y", "{n},{x},{y}", 1),
        ("Units: U.S. Survey Feet\nid,x (ft),y (ft)", "{n},{x},{y}", 1200 / 3937),
        ("Koordinaten in Fuß\nid,x,y", "{n},{x},{y}", FOOT),
        ("Coordonnées en millimètres\nid,x,y", "{n},{x},{y}", 0.001),
        ("# x, y in feet\nid,x,y", "{n},{x},{y}", FOOT),
        ("id,x,x_unit,y,y_unit,diameter_unit", "{n},{x},ft,{y},ft,mm", FOOT),
        ("id,x,y,Length unit", "{n},{x},{y},cm", 0.01),
        ("id,x,y,sigma [mm],Höhe in cm,code", "{n},{x},{y},2,85,CM", 1),
        ("id,x,y,note", "{n},{x},{y},3 ft from the foot of the ramp", 1),
        ("id,x [m],y [m],height [ft]", "{n},{x},{y},3", 1),
        (",id,x,y\n,#9,40,40", ",{n},{x},{y}", 1),
        ("id,x,y", "{n},{x:.6E},{y:.18e}", 1),
        ("id;X [mm];Y [mm]", "{n};{x};{y}", 0.001),
        ("Point ID  X [in]  Y [in]  Z", "{n}  {x}  {y}  0", 0.0254),
        ("id,x_cm,y_cm", "{n},{x},{y}", 0.01),
        ("id,x,y\n,(ft),(ft)", "{n},{x},{y}", FOOT),
        ("id,x,y,z,unit", "{n},{x},{y},0,mm", 0.001),
        ("id,x,y", "{n},{x}',{y}'", FOOT),
        ("id,x,y", "'{n}','{x}','{y}'", 1),
        ("id,x,y", "{n},{x} mm,{y}mm", 0.001),
        ("id,x,y", "#{n},{x},{y}", 1),
        ("id,x,y\n#9,40,40\n// 10,50,50\n# moved,,", "{n},{x},{y}", 1),
        ("id,x,y\nMin,12.5,3.25\nMaximum:,31.25,22.75", "{n},{x},{y}", 1),
        ("No,Point ID,Easting,Northing", "1{n},{n},{x},{y}", 1),
        ("P,N,E,Z,D", "{n},{y},{x},0.85,REFL", 1),
        ("id,x,y,x_utm,y_utm", "{n},{x},{y},5{x},5{y}", 1),
        ("Name,East,North", "{n},{x},{y}", 1),
        ("Pkt.-Nr.;Y (Rechtswert);X (Hochwert)", "{n};{x};{y}", 1),
        ("n,id,POINT_X,POINT_Y,offset_x", "1,{n},{x},{y},0", 1),
    ],
)
@pytest.mark.filterwarnings("error::UserWarning")
def test_units_columns_and_rows_that_the_file_makes_clear(tmp_path, head, form, unit):
    assert_right(read(tmp_path, f"{head}\n{rows(form, unit)}"))


@pytest.mark.parametrize(
    ("content", "settings"),
    [
        (rows("{n},{y},{x},0.85,REFL"), {"survey_columns": "PNEZD"}),
        ("Job 7\n" + rows("{n} {x} {y} 0.85 by the gate"), {"survey_columns": "penzd"}),
        (rows("{n};{x};{y}").replace(".", ","), {"survey_columns": "PXY"}),
        ("id,x,y\n" + rows("{n},{x},{y}"), {"survey_columns": "PNEZD"}),
        ("Nr;Y;X\n" + rows("{n};{x};{y}"), {"survey_axes": "y_east"}),
        ("Nr;Y;X\n" + rows("{n};{y};{x}"), {"survey_axes": "x_east"}),
        ("P,N,E\n" + rows("{n},{y},{x}"), {"survey_axes": "y_east"}),
        ("Foot Lane\nid,x,y\n" + rows("{n},{x},{y}", 0.001), {"survey_unit": "mm"}),
        ("id,x [ft],y [ft]\n" + rows("{n},{x},{y}", 1200 / 3937), {"survey_unit": "us_ft"}),
    ],
)
@pytest.mark.filterwarnings("error::UserWarning")
def test_the_user_settles_what_the_file_leaves_open(tmp_path, content, settings):
    assert_right(read(tmp_path, content, **settings))


@pytest.mark.parametrize(
    ("content", "settings", "message"),
    [
        ("x [m],y [m]\n1,2\n", {"survey_unit": "mm"}, "line 1: .* in m, but survey_unit is mm"),
        ("1,2,3\n", {"survey_columns": "PNZ"}, "a letter for each column"),
        ("1,2,3x\n2,5,6\n", {"survey_columns": "PNE"}, "line 1: '3x' is not a number"),
    ],
)
def test_a_setting_that_does_not_fit_the_file_is_refused(tmp_path, content, settings, message):
    with pytest.raises(SmlamError, match=message):
        read(tmp_path, content, **settings)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x,y\n" + rows("{x},{y}", 0.01), "m apart.*survey_unit"),
        ("x,y\n" + rows("{x},{y}", 50), "m apart.*survey_unit"),
        ("x,y\n" + rows("{x},{y}").replace("31.25", "3125"), "line 4: .* m from the next"),
        ("Y;X\n" + rows("{x};{y}"), "mirrored: set survey_axes"),
        ("X = North\nX;Y\n" + rows("{y};{x}"), "mirrored: set survey_axes"),
        ("id,x,y\n" + rows("7,{x},{y}"), "line 2: several poles have the id 7"),
        ("E,N,Code\n" + rows("{x},{y},R").replace("R", "STN", 1), "line 2: 'STN' is taken as"),
    ],
)
def test_what_is_suspicious_is_read_with_a_warning(tmp_path, content, message):
    with pytest.warns(UserWarning, match=message):
        assert len(read(tmp_path, content)) == len(POLES)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("Point,x,y\nR12,0,0\nA-03,5,1\n", [(0, "R12"), (1, "A-03")]),
        ("Tag,x,y\nR12,0,0\n7,5,1\n", [(8, "R12"), (7, "")]),
        (",x,y\nR12,0,0\nA-03,5,1\n", [(0, "R12"), (1, "A-03")]),
        ("id,x,y\nR12,0,0\n4,5,1\n,9,9\n", [(5, "R12"), (4, ""), (6, "")]),
        ("Nr,Name,x,y\n7,R12,0,0\n8,,5,1\n", [(7, "R12"), (8, "")]),
    ],
)
def test_names_become_labels(tmp_path, content, expected):
    assert [(one.id, one.label) for one in read(tmp_path, content)] == expected


def test_reading_stops_at_the_limit_on_poles(tmp_path):
    with pytest.raises(SmlamError, match=f"line {MAX_LANDMARKS + 2}: more poles than the limit"):
        read(tmp_path, "x,y\n" + "1,2\n" * (MAX_LANDMARKS + 1) + "1,2,3\n")
    with pytest.raises(SmlamError, match=f"the limit is {MAX_LANDMARKS}"):
        read(tmp_path, '{"landmarks": [' + '{"surveyed": true},' * (MAX_LANDMARKS + 1))


def test_a_workbook(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    book, path = openpyxl.Workbook(), tmp_path / "poles.xlsx"
    book.active.append(["Surveyed for the depot"])
    sheet = book.create_sheet("Poles")
    for row in (["Reflectors"], [], [None, "Point ID", "East", "North"]):
        sheet.append(row)
    for number, (x, y) in enumerate((1000 * POLES).tolist(), 11):
        sheet.append([None, number, x, y])
        for cell in sheet[sheet.max_row][2:]:
            cell.number_format = '#,##0 "mm"'
    sheet.append([None, 15, 40_000, 40_000])
    for cell in sheet[sheet.max_row]:
        cell.font = openpyxl.styles.Font(strike=True)
    book.save(path)
    assert_right(load_map(path).landmarks)
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(SmlamError, match="'Poles' and 'Poles Copy' each hold positions"):
        load_map(path)
    path.write_bytes(path.read_bytes()[:999])
    with pytest.raises(SmlamError, match="cannot be read"):
        load_map(path)


@pytest.mark.parametrize("name", ["poles.xlsx", "poles.ods"])
def test_a_workbook_that_nothing_here_reads_says_how_to_export(tmp_path, monkeypatch, name):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    (tmp_path / name).write_bytes(b"PK\x03\x04\x00")
    with pytest.raises(SmlamError, match="save the sheet as CSV"):
        load_map(tmp_path / name)
