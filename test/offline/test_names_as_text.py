import csv
import io
from contextlib import redirect_stdout

import numpy as np

from cadp_ros.cli.main import main
from cadp_ros.offline import plots


def test_a_name_is_no_formula_in_the_plot_or_in_the_trace(cadp, write, case, tmp_path):
    names = {"states": ["=1+1", "$v_$"], "inputs": ["-u;@cmd"]}
    config = write(case.keys | names, A=case.A.ravel().tolist(), steps=3)
    assert cadp("simulate", config, "--out", tmp_path / "out")[0] == 0
    with (tmp_path / "out/trace.csv").open() as stream:
        header = next(csv.reader(stream))
    assert header[2:6] == ["'=1+1", "$v_$", "'-u;'@cmd", "'=1+1_measured"]


def test_titles_and_ticks_are_text_and_powers_of_ten_are_not():
    figure, axes = plots.figure("$a^$.csv", "A")
    axes["A"].bar(["$b_$", "$c^$"], np.array([1e-3, 10]))
    axes["A"].set(yscale="log")
    figure.savefig(io.BytesIO(), dpi=20)
    assert not any(label.get_parse_math() for label in axes["A"].get_xticklabels())
    assert all(label.get_parse_math() for label in axes["A"].get_yticklabels())


def test_a_name_is_escaped_where_the_terminal_lacks_its_letters(write, case):
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True)) as terminal:
        assert main(["check", str(write(case.keys | {"states": ["θ", "ω"]}))]) == 0
    assert rb"\u03b8" in terminal.buffer.getvalue()
