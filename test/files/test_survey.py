import pytest

from smlam_ros import SmlamError, load_map


def read(tmp_path, content):
    path = tmp_path / "poles.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_map(path).landmarks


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
        ("x (mm),y (mm)\n1,2\n", "line 1: x is in mm"),
        ("x,y\n(ft),(ft)\n1,2\n", "line 2: x is in ft"),
        ("id,x,y\n1,-,-\n2,3,4\n", "line 2: '-' is not a number"),
        ("x,y\n1e12,2\n", "too large"),
        (b"PK\x03\x04\x00\x00\x00", "not a text file"),
    ],
)
def test_what_is_ambiguous_is_refused_by_its_line(tmp_path, content, message):
    with pytest.raises(SmlamError, match=message):
        read(tmp_path, content)
