"""The one screen of text that ends a fit."""

import math
from collections.abc import Mapping
from typing import Any

from torch_skl.cli.review import FDR, Review
from torch_skl.cli.score import Score
from torch_skl.mhn import MHN
from torch_skl.mhn.covariates import PER_UNIT
from torch_skl.mhn.inference import Finding, needs_observation
from torch_skl.mhn.training import FitResult

_FINDINGS, _COVARIATE_EFFECTS = 8, 3


def fit_lines(result: FitResult, likelihood: Score, outcome: Mapping[str, Any]) -> list[str]:
    origin = ", chosen by cross-validation" if result.cross_validation else ""
    rescored = likelihood.solver != outcome["solver"]
    judged = f", by the {likelihood.solver} solver after the fit" if rescored else ""
    return [
        f"solver     {outcome['solver']} ({outcome['report']})",
        f"training   {result.message}",
        f"lam        {result.lam:.4g} ({outcome['penalty']} penalty{origin})",
        f"nll        {likelihood}{judged}",
        f"objective  {outcome['objective']:.6f}",
    ]


def review_lines(review: Review) -> list[str]:
    model, posterior = review.model, review.posterior
    lines = ["", *(_strongest(model) if review.findings is None else _findings(review.findings))]
    if posterior is not None and posterior.method == "quick" and review.findings:
        lines.append(
            "Probabilities and intervals are approximate; --uncertainty full refines them."
        )
    if posterior is not None and needs_observation(model, posterior):
        lines.append(
            "Most fitted effects only make up for events that hasten diagnosis. The findings allow "
            "for that, but theta does not: add --observation."
        )
    if review.check is not None:
        lines += ["", *_check(review.check.problems)]
    if model.beta is not None:
        lines += ["", "Largest effects of covariates:", *_covariate_effects(model)]
    return lines


def _findings(findings: list[Finding]) -> list[str]:
    if not findings:
        return ["No findings: the data support no effect between any two events."]
    lines = [f"Findings, of which at most {FDR:.0%} are expected to be false:"]
    lines += [f"  {finding}" for finding in findings[:_FINDINGS]]
    if (more := len(findings) - _FINDINGS) > 0:
        lines.append(f"  and {more:,} more in the report")
    return lines


def _check(problems: list[str]) -> list[str]:
    if not problems:
        return ["Check: the cohort looks like those simulated from the model."]
    more = f" (1 of {len(problems)} problems; the report has all)" * (len(problems) > 1)
    return [
        f"Check: the model does not fully fit, so read the findings with care{more}.",
        f"  {problems[0]}",
    ]


def _strongest(model: MHN) -> list[str]:
    lines = [
        "No findings were worked out. These are the fit's effects, many of which may be false."
    ]
    for sign, kind in ((1, "promoting"), (-1, "inhibiting")):
        effects = [f"  {effect}" for effect in model.strongest_effects(_FINDINGS // 2, sign=sign)]
        lines += [f"Strongest {kind} effects:" if effects else f"No {kind} effects.", *effects]
    return lines


def _covariate_effects(model: MHN) -> list[str]:
    table = model.covariate_effects()
    # A number's effect is comparable with a level's over one standard deviation.
    largest = table.loc[(table.effect * table.spread).abs().nlargest(_COVARIATE_EFFECTS).index]
    lines = []
    for row in largest.to_dict("records"):
        step = float(f"{row['spread']:.1g}")
        who = f"{step:g} more" if row["level"] == PER_UNIT else row["level"]
        verb = "multiplies" if row["effect"] > 0 else "divides"
        factor = math.exp(abs(row["effect"]) * step)
        lines.append(
            f"  {row['covariate']}: {who} {verb} the rate of {row['event']} by {factor:.3g}"
        )
    return lines
