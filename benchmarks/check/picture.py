"""Photographs the top of a simulated cohort's report as docs/report.png. Needs Chromium.

python -m benchmarks.check.picture
"""

import io
import shutil
import tempfile
from pathlib import Path

import pandas as pd
import torch
from PIL import Image
from playwright.sync_api import sync_playwright

from benchmarks.markdown import DOCS
from torch_skl import cli
from torch_skl.mhn import MHN

#: A made-up truth: log base rates, and log effects of the first event on the second.
RATES = {
    "TP53": 0,
    "KRAS": -0.3,
    "EGFR": -0.8,
    "STK11": -2.5,
    "KEAP1": -2.8,
    "RB1": -3,
    "+7p": -2.5,
}
EFFECTS = {
    ("KRAS", "EGFR"): -2.5,
    ("EGFR", "KRAS"): -2.5,
    ("KRAS", "STK11"): 2,
    ("STK11", "KEAP1"): 2.5,
    ("TP53", "RB1"): 2,
    ("EGFR", "+7p"): 2,
    ("TP53", "STK11"): -1,
}


def write_cohort(path: Path) -> None:
    names, theta = list(RATES), torch.tensor(list(RATES.values())).diag()
    for (cause, target), effect in EFFECTS.items():
        theta[names.index(target), names.index(cause)] = effect
    samples = MHN.from_theta(theta).sample(2000, torch.Generator().manual_seed(0))
    pd.DataFrame(samples.numpy(), columns=names).to_csv(path, index=False)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        write_cohort(data := Path(folder, "simulated.csv"))
        cli.main(["fit", str(data), "-o", folder])
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page(
            viewport={"width": 1100, "height": 800}, device_scale_factor=1.5, offline=True
        )
        page.goto(Path(folder, "report.html").as_uri())
        height = page.locator("#order").bounding_box()["y"] - 20
        clip = {"x": 0, "y": 0, "width": 1100, "height": height}
        picture = Image.open(io.BytesIO(page.screenshot(clip=clip, full_page=True)))
    picture.quantize(256, Image.Quantize.MAXCOVERAGE).save(DOCS / "report.png", optimize=True)


if __name__ == "__main__":
    main()
