"""Gathering the page's parts, any of which may fail without losing the others."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar
from warnings import warn

import jinja2

from torch_skl import __version__
from torch_skl.mhn import analysis, plots
from torch_skl.mhn.atomic import atomic_write
from torch_skl.mhn.cohort import Cohort
from torch_skl.mhn.inference import Finding, Posterior, needs_observation
from torch_skl.mhn.model import MHN
from torch_skl.mhn.plots.figure import Figure, factor
from torch_skl.mhn.plots.findings import findings_of
from torch_skl.mhn.plots.goodness_of_fit import PARTS
from torch_skl.mhn.plots.intervals import MOST_PAIRS, draw_intervals
from torch_skl.mhn.report import contents
from torch_skl.mhn.report.embedding import Picture, as_png, as_svg
from torch_skl.mhn.report.methods import DEFAULT_FDR, methods
from torch_skl.mhn.report.privacy import Scrubber
from torch_skl.mhn.wording import counted

_T = TypeVar("_T")
_Path = str | os.PathLike[str]
_NEEDS_OBSERVATION = (
    "Much of the fitted θ only makes up for events that bring a tumour to diagnosis sooner. The "
    "findings allow for that, but the orders, the times and the heat map do not; fit again with "
    "--observation."
)


def write_report(
    path: _Path,
    model: MHN,
    cohort: Cohort,
    *,
    posterior: Posterior | None = None,
    check: analysis.Check | None = None,
    warnings: Iterable[object] = (),
    settings: Mapping[str, Any] | None = None,
    pictures: Mapping[str, _Path] | None = None,
) -> None:
    """Write one self-contained page on a model and the cohort that it was fitted to.

    The page holds no sample ids and no paths. If a part of it fails, the page says so, the rest is
    written, and a warning is raised.

    Args:
        posterior: gives the findings and the intervals. Without it, the page shows the findings
            saved with the model, if any, and the fitted effects.
        check: the model's `check` on this cohort. Default: it is run here.
        warnings: what the reader should know, besides the check's and the posterior's problems.
        settings: for the methods. ``data``, ``solver``, ``penalty``, ``lam``, ``nll``, ``fdr`` and
            ``seed`` are put into words, and others are listed. The last two are also used.
        pictures: PNG files of `plot_theta` (``"theta"``) and `plot_covariates` (``"covariates"``),
            which spare drawing these again.
    """
    model.classical_theta()  # Refuses NaN.
    if posterior is not None and list(posterior.names) != model.names:
        raise ValueError("the posterior is of other events than the model; pass the model's own")
    cohort = (cohort if cohort.names == model.names else cohort.select(model.names)).to("cpu")
    given = {key: value for key, value in (settings or {}).items() if value is not None}
    page = _Page(model, cohort, given)
    context = page.findings(posterior)
    context |= page.history() | page.goodness_of_fit(check) | page.data()
    context |= page.fitted_model(pictures or {}, context["findings"])
    page.cautions += [warnings] if isinstance(warnings, str) else map(str, warnings)
    scrub = Scrubber(cohort)
    html = _TEMPLATES.get_template("report.html").render(
        **context,
        model=model,
        version=__version__,
        source=scrub.setting(given.get("data", "")),
        methods=methods(model, cohort, posterior, context["check"], given, scrub),
        notes=[scrub(note) for note in cohort.notes],
        cautions=[scrub(text) for text in dict.fromkeys(page.cautions + page.failures)],
    )
    with atomic_write(path) as file:
        file.write(html.encode("utf-8", "replace"))
    for failure in page.failures:
        warn(failure, stacklevel=2)


@dataclass
class _Page:
    """Each method returns the template's values for a section, with None for what failed."""

    model: MHN
    cohort: Cohort
    settings: dict[str, Any]
    cautions: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)

    def attempt(self, what: str, make: Callable[[], _T]) -> _T | None:
        try:
            return make()
        except Exception as error:
            self.failures.append(f"The report lacks {what} ({type(error).__name__}: {error}).")
            return None

    def drawing(
        self, what: str, draw: Callable[..., Figure], *args: Any, **kw: Any
    ) -> Picture | None:
        if args[0] is None:  # Its input has failed, which is already on record.
            return None
        return self.attempt(what, lambda: as_svg(draw(*args, **kw), what))

    def findings(self, posterior: Posterior | None) -> dict[str, Any]:
        model, found, intervals = self.model, None, None
        if posterior is not None:
            fdr = self.settings.get("fdr", DEFAULT_FDR)
            found = self.attempt("the posterior's findings", lambda: posterior.findings(fdr))
            intervals = self.attempt("the intervals", posterior.effects)
            self.cautions += posterior.problems
            if self.attempt("its test of θ", lambda: needs_observation(model, posterior)):
                self.cautions.append(_NEEDS_OBSERVATION)
        found = findings_of(model, found)
        quick = posterior is not None and posterior.method == "quick"

        def network() -> Picture:
            tips = contents.tips(model, found, intervals, approximate=quick)
            return as_svg(plots.plot_network(model, findings=found), "the network", tips)

        return {
            "findings": found,
            "groups": contents.finding_groups(found or [], self.cohort),
            "quick": quick,
            "has_intervals": intervals is not None,
            "network": self.attempt("the network", network),
            "intervals": self.drawing(
                "the plot of intervals", draw_intervals, intervals, found or [], MOST_PAIRS, quick
            ),
            "effects": self.attempt(
                "the table of effects", lambda: contents.effects(model, found or [], intervals)
            ),
        }

    def history(self) -> dict[str, Any]:
        histories = self.attempt(
            "the orders and times",
            lambda: analysis.histories(self.model, self.cohort, seed=self.settings.get("seed", 0)),
        )
        return {
            "histories": histories,
            "timeline": self.drawing("the time line", plots.plot_timeline, histories),
            "tree": self.drawing("the tree of orders", plots.plot_order_tree, histories),
            "precedence": self.drawing("the precedence matrix", plots.plot_precedence, histories),
        }

    def goodness_of_fit(self, check: analysis.Check | None) -> dict[str, Any]:
        if check is None:
            seed = self.settings.get("seed", 0)
            check = self.attempt(
                "the check", lambda: analysis.check(self.model, self.cohort, seed=seed)
            )
        if check is not None:
            self.cautions[:0] = check.problems
        panels = [
            self.drawing(f"the plot of {title.lower()}", plots.plot_check, check, part=part)
            for part, title in PARTS.items()
        ]
        return {"check": check, "panels": panels}

    def fitted_model(
        self, files: Mapping[str, _Path], found: list[Finding] | None
    ) -> dict[str, Any]:
        def picture(name: str, what: str, draw: Callable[[], Figure]) -> Picture | None:
            return self.attempt(what, lambda: as_png(files.get(name), draw, what))

        model = self.model
        theta = picture(
            "theta", "the heat map of θ", lambda: plots.plot_theta(model, findings=found)
        )
        if model.beta is None:
            return {"theta": theta}
        beta = picture(
            "covariates", "the covariates' effects", lambda: plots.plot_covariates(model)
        )
        return {"theta": theta, "beta": beta}

    def data(self) -> dict[str, Any]:
        return {
            "cohort": contents.cohort_facts(self.cohort),
            "oncoprint": self.drawing("the oncoprint", plots.plot_oncoprint, self.cohort),
        }


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters |= {
    "counted": counted,
    "factor": factor,
    "percent": contents.percent,
    "number": "{:,}".format,
}
