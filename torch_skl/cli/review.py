"""What `fit` and `report` work out about a fitted model: its findings, and whether it fits."""

import warnings
from argparse import Namespace
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from torch_skl.mhn import MHN, Cohort
from torch_skl.mhn.analysis import Check, check
from torch_skl.mhn.files import plain
from torch_skl.mhn.inference import Finding, Posterior, posterior

FDR = 0.1


@dataclass
class Review:
    """A part is None if it was not asked for, or has failed."""

    model: MHN
    cohort: Cohort
    posterior: Posterior | None = None
    findings: list[Finding] | None = None
    check: Check | None = None

    def run(self, uncertainty: str, mask: np.ndarray | None, *, seed: int, progress: bool) -> None:
        """Fill in the parts, and note them in the model's metadata."""
        model, cohort = self.model, self.cohort
        if uncertainty != "off":
            with surviving("the search for findings"):
                options: dict[str, Any] = {"mask": mask, "seed": seed, "progress": progress}
                found = posterior(model, cohort, method=uncertainty, **options)
                self.posterior, self.findings = found, found.findings(FDR)
        with surviving("the check of the fit"):
            self.check = check(model, cohort, seed=seed)
            model.metadata["check"] = {"ok": self.check.ok, "problems": self.check.problems}
        model.metadata |= {"uncertainty": uncertainty, "findings": plain(self.findings)}

    def write_report(
        self, path: Path, args: Namespace, pictures: Mapping[str, Path] | None = None
    ) -> None:
        from torch_skl.mhn.report import write_report

        settings = {
            "data": args.data.absolute().name if args.data else "a built-in simulated cohort",
            "solver": recorded(self.model, "solver", "name"),
            "penalty": recorded(self.model, "fit", "settings", "penalty"),
            "lam": recorded(self.model, "fit", "lam"),
            "fdr": None if self.posterior is None else FDR,
            "seed": args.seed,
        }
        write_report(
            path,
            self.model,
            self.cohort,
            posterior=self.posterior,
            check=self.check,
            warnings=list(args.warnings),
            settings=settings,
            pictures=pictures,
        )


@contextmanager
def surviving(what: str) -> Iterator[None]:
    """Turn any failure into a warning, since the rest is still worth having."""
    try:
        yield
    except Exception as error:
        cause = str(error) or type(error).__name__
        warnings.warn(f"the model is saved, but {what} failed: {cause}", stacklevel=1)


def recorded(model: MHN, *keys: str) -> Any:
    """Return an entry of the metadata that `fit` writes, or None. Other files hold anything."""
    entry: Any = model.metadata
    for key in keys:
        entry = entry.get(key) if isinstance(entry, dict) else None
    return entry


def mask_record(mask: np.ndarray | None) -> dict[str, list[str]]:
    """Return the metadata that lets a later posterior hold the same effects at zero."""
    if mask is None:
        return {}
    return {"mask": ["".join(map(str, row)) for row in mask.astype(int).tolist()]}


def recorded_mask(model: MHN) -> np.ndarray | None:
    if (rows := recorded(model, "mask")) is None:
        return None
    height, width = model.theta.shape
    sound = isinstance(rows, list) and len(rows) == height
    if sound and all(isinstance(r, str) and len(r) == width and not r.strip("01") for r in rows):
        return np.array([[bit == "1" for bit in row] for row in rows])
    warnings.warn("the model's metadata['mask'] is no mask of its θ, and is ignored", stacklevel=1)
    return None
