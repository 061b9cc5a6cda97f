import numpy as np
import pytest

pytestmark = pytest.mark.usefixtures("unpainted")

HEADER = "time,x1,x2,x3,x4,x5,u1,u2"


def clean(rows):
    return (
        "\n".join(
            [HEADER, *(",".join(map(repr, [t, *x.tolist(), *u.tolist()])) for t, x, u in rows)]
        )
        + "\n"
    )


def european(text):
    return text.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize(
    ("edit", "encoding"),
    [
        (str, "utf-8"),
        (str.upper, "utf-8-sig"),
        (lambda text: text.replace(HEADER, HEADER + "\ns,m,m/s2,-,-,-,N,N"), "utf-8"),
        (lambda text: text.replace(",", "\t"), "utf-16"),
        (lambda text: "Bench 3, Tuesday: 5°\n\n" + european(text), "cp1252"),
        (lambda text: "sep=;\n" + european(text).replace("\n", ";\r\n;;;\r\n\r\n"), "utf-16-le"),
        (
            lambda text: '"' + european(text).replace(";", '","').replace("\n", '"\n"') + '"',
            "utf-8",
        ),
        (lambda text: text.replace(HEADER, "# Time (s), x1 [m],x2,x3,x4,x5,u1,u2"), "utf-8"),
    ],
)
def test_csv_as_people_save_it(replay, plant, rows, tmp_path, edit, encoding):
    (tmp_path / "log.csv").write_bytes(edit(clean(rows)).encode(encoding))
    status, summary, _ = replay(tmp_path / "log.csv")
    assert (status, summary["steps"], summary["gaps"], summary["samples_rejected"]) == (
        0,
        193,
        1,
        0,
    )
    assert plant.gain_error(np.array(summary["gain"])) < 1e-8


@pytest.mark.parametrize("index", ["[{}]", ".{}"])
def test_plotjugglers_export(replay, plant, rows, tmp_path, index):
    names = [
        f"/{topic}/data{index.format(k)}"
        for topic, size in (("command", 2), ("state", 5))
        for k in range(size)
    ]
    lines = [",".join(["__time", *names])]
    for time, x, u in rows:
        lines.append(",".join(map(str, [time, "", "", *x.tolist()])))
        lines.append(",".join(map(str, [time + 0.001, *u.tolist(), *[""] * 5])))
    (tmp_path / "log.csv").write_text("\n".join(lines))
    assert plant.gain_error(np.array(replay(tmp_path / "log.csv")[1]["gain"])) < 1e-8


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda text: text.replace(".", ","), ["line 2", "decimal commas"]),
        (lambda text: european(text).replace("100,04", "100.04"), ["line 4", "decimal mark"]),
        (lambda text: text.replace("100.04", "noon"), ["line 4", "'noon'"]),
        (lambda text: text.replace("x3", "z"), ["'x3'", "Columns found: time, x1, x2, z"]),
        (lambda text: text.replace("time", "X1"), ["several columns"]),
        (lambda text: HEADER, ["no value of x1"]),
    ],
)
def test_an_ambiguous_file_names_the_cause(replay, rows, tmp_path, edit, words):
    (tmp_path / "log.csv").write_text(edit(clean(rows)))
    status, _, said = replay(tmp_path / "log.csv")
    assert status == 2
    assert all(word in said for word in words), said
