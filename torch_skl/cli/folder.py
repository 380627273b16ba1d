"""The folder that `torch-skl fit` fills."""

from argparse import Namespace
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from torch_skl.cli.output import claim, note
from torch_skl.cli.review import Review, surviving
from torch_skl.mhn import MHN
from torch_skl.mhn.files import ModelRecord, write_model, write_tables
from torch_skl.mhn.inference import Finding
from torch_skl.mhn.training import FitResult

_TABLES = ("findings.csv", "effects.csv", "precedence.csv", "covariate_effects.csv", "theta.csv")
_PICTURES = ("network.png", "theta.png", "covariate_effects.png", "training.png", "cv.png")
_BESIDE_THE_MODEL = ("report.html", *_TABLES, *_PICTURES)


@dataclass(frozen=True)
class OutputFolder:
    path: Path

    @property
    def checkpoint(self) -> Path:
        return self.path / "checkpoint.pt"

    def claim(self, args: Namespace) -> None:
        """Make sure, before the fit, that its results can be written and may be."""
        unfinished = self.checkpoint.is_file()
        if unfinished and not (args.resume or args.force):
            raise ValueError(
                f"{self.path} holds an unfinished fit; add --resume to go on with it or --force to "
                "start afresh, or choose another -o"
            )
        files = [self.path / name for name in ("model.json", *_BESIDE_THE_MODEL)]
        claim(files, args, overwrite=unfinished)
        if unfinished and not args.resume:
            self.checkpoint.unlink()
        elif unfinished:
            note(f"Resuming from {self.checkpoint}")
        elif args.resume:
            note("No checkpoint yet; starting afresh")

    def start_with(self, model: MHN) -> None:
        """Save the model, and remove what an earlier fit left, which would pass for this one's."""
        try:
            model.save(self.path / "model.json", metadata=model.metadata)
            for name in _BESIDE_THE_MODEL:
                (self.path / name).unlink(missing_ok=True)
            # Without β, and so without a warning: `contents` says where that is.
            write_model(self.path / "theta.csv", ModelRecord(model.theta.tolist(), model.names, {}))
        except OSError as error:
            if self.checkpoint.is_file():
                error.strerror = f"{error.strerror}; mend that and add --resume to keep this fit"
            raise

    def write_numbers(self, review: Review) -> None:
        model = review.model
        model.save(self.path / "model.json", metadata=model.metadata)
        if review.posterior is not None and review.findings is not None:
            write_tables(self.path / "findings.csv", [_findings_table(review.findings)])
            write_tables(self.path / "effects.csv", [review.posterior.effects().round(4)])
        if review.precedence is not None:
            write_tables(self.path / "precedence.csv", [review.precedence.round(4)])
        if model.beta is not None:
            write_tables(self.path / "covariate_effects.csv", [review.covariate_effects()])

    def write_pictures(self, review: Review, result: FitResult) -> None:
        model = review.model
        with surviving("drawing it"):
            from torch_skl.mhn import plots

            plots.save_figure(plots.plot_theta(model), self.path / "theta.png")
            plots.save_figure(plots.plot_network(model), self.path / "network.png")
            curve = plots.plot_training(
                result.history, best_step=result.best_step, optimizer=result.optimizer
            )
            plots.save_figure(curve, self.path / "training.png")
            if model.beta is not None:
                effects = plots.plot_covariates(model, posterior=review.posterior)
                plots.save_figure(effects, self.path / "covariate_effects.png")
            if (scores := result.cross_validation) is not None:
                plots.save_figure(plots.plot_cross_validation(scores), self.path / "cv.png")

    def write_report(self, review: Review, args: Namespace) -> None:
        drawn = {"theta": "theta.png", "covariates": "covariate_effects.png"}
        pictures = {key: self.path / name for key, name in drawn.items() if self._has(name)}
        with surviving("its report"):
            review.write_report(self.path / "report.html", args, pictures)

    def contents(self) -> str:
        tables = [name for name in _TABLES if self._has(name)]
        pictures = ["plots"] if any(map(self._has, _PICTURES)) else []
        text = f"Wrote {', '.join(['model.json', *tables, *pictures])} in {self.path}"
        if self._has("covariate_effects.csv"):
            text += " (theta.csv has no place for the covariates; model.json is the whole model)"
        return text + (f". Open {self.path / 'report.html'}" if self._has("report.html") else "")

    def _has(self, name: str) -> bool:
        return (self.path / name).is_file()


def _findings_table(findings: list[Finding]) -> pd.DataFrame:
    rows = [
        (
            *each.events,
            "together" if each.sign > 0 else "apart",
            each.probability,
            *(event in each.causes for event in each.events),
        )
        for each in findings
    ]
    columns = ["first", "second", "occur", "probability", "first_is_cause", "second_is_cause"]
    return pd.DataFrame(rows, columns=columns)
