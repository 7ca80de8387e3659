import json
import subprocess
import sys

from fokkerfit._cli import main

TABLE = "time,x\n-1,1\n-1,2\n0.5,3\n0.5,5\n"


def test_json_lists_columns_and_snapshots(write, capsys):
    assert main(["inspect", str(write(TABLE + "0.5,NA\n")), "--json"]) == 0
    out, err = capsys.readouterr()
    summary = json.loads(out)
    assert summary["columns"] == ["x"]
    assert [(s["time"], s["n"], s["mean"]) for s in summary["snapshots"]] == [(-1, 2, [1.5]), (0.5, 2, [4])]
    assert "warning: Dropped 1 of 5 rows" in err


def test_a_value_may_start_with_a_minus(write, capsys):
    paths = [str(write(f"x\n{k}\n7\n", f"{name}.csv")) for k, name in enumerate("ab")]
    assert main(["inspect", *paths, "--times", "-1,2", "--json"]) == 0
    assert [s["time"] for s in json.loads(capsys.readouterr().out)["snapshots"]] == [-1, 2]


def test_bad_input_and_bad_usage_exit_2(write, tmp_path, capsys):
    assert main(["inspect", str(write("a,b\n1,2\n"))]) == 2
    assert main(["inspect", str(tmp_path / "absent.csv")]) == 2
    assert main(["inspect"]) == 2
    out, err = capsys.readouterr()
    assert out == "" and "no time column" in err and "no file or folder" in err


def test_control_characters_are_spelt_out(write, capsys):
    path = str(write(TABLE.replace("x", "\x1b[31m=<b>$x")))
    assert main(["inspect", path]) == 0
    assert main(["inspect", path, "--columns", "y\x07"]) == 2
    shown = "".join(capsys.readouterr())
    assert "\\x1b[31m=<b>$x" in shown and "\x1b" not in shown and "\x07" not in shown


def test_inspect_imports_nothing_heavy(write):
    script = "import sys, fokkerfit._cli as c; s = c.main(sys.argv[1:]); print(s, *sys.modules, file=sys.stderr)"
    run = subprocess.run([sys.executable, "-c", script, "inspect", write(TABLE)], capture_output=True, text=True)
    status, *modules = run.stderr.split()
    assert status == "0" and not {"jax", "scipy", "pandas", "matplotlib", "openpyxl"} & set(modules)


def test_the_table_has_a_line_for_each_snapshot(write, capsys):
    assert main(["inspect", str(write(TABLE))]) == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert lines[-4:-2] == [["-1", "2", "1.5", "0.5"], ["0.5", "2", "4", "1"]]
    assert " ".join(lines[-1]) == "note: Columns: time 'time'; state 'x'."


def test_a_histogram_is_shown_in_particles(write, capsys):
    path = str(write("time,x,n\n0,0,100\n0,5,400\n1,0,0\n1,1,2\n1,3,2\n"))
    assert main(["inspect", path, "--count-column", "n", "--json"]) == 0
    first = json.loads(capsys.readouterr().out)["snapshots"][0]
    assert first == {"time": 0, "n": 500, "rows": 2, "mean": [4], "sd": [2]}
    assert main(["inspect", path, "--count-column", "n"]) == 0
    assert "particles: 504, counted in 4 rows" in capsys.readouterr().out
