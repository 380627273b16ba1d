import json
from dataclasses import dataclass

import pytest
import torch

from torch_skl.cli import main
from torch_skl.mhn import MHN, ExactSolver


@dataclass
class Run:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    def refused(self, *words):
        """Whether the run ended as bad input must, with these words in its one line."""
        one_line = self.err.count("\n") == 1 and self.err.startswith("torch-skl: error: ")
        return (self.status, self.out) == (2, "") and one_line and all(w in self.err for w in words)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs the program in this process, in an empty folder: words, then any further arguments."""
    monkeypatch.chdir(tmp_path)

    def run(words, *arguments):
        status = main([*words.split(), *map(str, arguments)])
        return Run(status, *capsys.readouterr())

    return run


@pytest.fixture
def truth(tmp_path):
    """A model in truth.json, and 300 of its tumours in data.csv."""
    theta = [[0.0, 0, 0], [2.5, -2, 0], [-2.5, 0, 0]]
    model = MHN.from_theta(theta, ExactSolver(), names=["TP53", "+1q", "-8p"])
    model.save(tmp_path / "truth.json")
    rows = [model.names, *model.sample(300, torch.Generator().manual_seed(0)).tolist()]
    (tmp_path / "data.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    return model
