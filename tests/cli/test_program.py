"""What all commands share: usage, errors and exit statuses."""

import io
import subprocess
import sys

import pytest
import torch

from torch_skl.cli.arguments import parse
from torch_skl.cli.output import say


@pytest.mark.parametrize(("words", "status"), [("--help", 0), ("fit --help", 0), ("fit", 2)])
def test_help_and_usage_errors_import_nothing_heavy(words, status):
    command = [sys.executable, "-X", "importtime", "-m", "torch_skl", *words.split()]
    run = subprocess.run(command, capture_output=True, text=True)
    imported = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert run.returncode == status
    assert "torch_skl.cli" in imported
    assert not imported & {"torch", "numpy", "matplotlib"}


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("", "required"),
        ("train", "invalid choice"),
        ("fit data.csv", "-o"),
        ("fit -o out --lam -1", "'cv' or a number"),
        ("fit -o out --lam nan", "'cv' or a number"),
        ("fit -o out --lam 0,1", "such as 0.01"),
        ("fit -o out --rank 0", "at least 1"),
        ("fit -o out --seed 99999999999999999999", "at most"),
        ("fit -o out --device gpu", "cpu, cuda or cuda:N"),
        ("fit -o out --device cuda:99", "use --device cpu"),
        ("fit -o out --transpose", "needs a DATA file"),
        ("fit absent.csv -o out", "absent.csv"),
        ("fit . -o out", "."),
        ("fit data.csv -o out --columns TP53,KRAS", "KRAS"),
        ("fit data.csv -o out --encoding klingon", "klingon"),
        ("fit data.csv -o out --mask truth.json", "truth.json"),
        ("score absent.json data.csv", "absent.json: No such file"),
        ("score data.csv truth.json", "data.csv"),
        ("sample truth.json -n 0 -o out", "at least 1"),
        ("sample truth.json -n 5 -o out.xlsx", ".csv"),
        ("table data.csv -o out.xlsx", ".csv"),
        ("table data.csv -o data.csv --force", "an input"),
        ("predict truth.json data.csv -o truth.json --force", ".csv"),
        ("report truth.json data.csv -o out.pdf", ".html"),
        ("plot truth.json data.csv -o out.png", "leave out DATA"),
        ("plot truth.json -o out.png --kind covariates", "no covariates"),
        ("plot truth.json -o out", ".png"),
        ("plot truth.json -o out.png --kind training", "no record"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(cli, truth, tmp_path, words, cause):
    assert cli(words).refused(cause)
    assert {path.name for path in tmp_path.iterdir()} == {"truth.json", "data.csv"}


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a machine without a GPU")
@pytest.mark.parametrize("words", ["fit -o out", "score truth.json data.csv"])
def test_cuda_without_a_gpu(cli, truth, words):
    assert cli(f"{words} --device cuda").refused("0 CUDA GPUs", "--device cpu")


def test_names_may_start_with_a_minus_or_hold_a_comma():
    args = parse(["fit", "--drop", "-8p, +1q", "--drop", '"a,b"', "-o", "out", "data.csv"])
    assert args.drop == ["-8p", "+1q", "a,b"]
    assert args.data.name == "data.csv"


def test_names_cannot_break_a_line_or_steer_the_terminal(monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), encoding="ascii", newline="\n")
    monkeypatch.setattr(sys, "stdout", stream)
    say("a\nb \x1b[2J β")
    assert stream.buffer.getvalue() == b"a b \\x1b[2J \\u03b2\n"
