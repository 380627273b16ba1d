"""The panels' fits at half and at twice the default λ.

python -m benchmarks.panels.penalty DATA [--update-docs]
"""

from benchmarks.panels import quality
from benchmarks.panels.common import publish
from benchmarks.speed.harness import load, parse_arguments
from torch_skl.mhn import MHN, AutoSolver, Cohort, fit
from torch_skl.mhn.training.penalties import L1


def main() -> None:
    arguments = parse_arguments(__doc__)
    figures, rows = [], [["Another λ", *quality.HEADER]]
    for name in ("panel100", "panel800"):
        truth, samples = load(arguments.data, name)
        cohort = Cohort.from_samples(samples)
        judge = quality.Judge(truth, cohort)
        for factor in (0.5, 2):
            model = MHN.from_cohort(cohort, AutoSolver(quality.PATHS))  # Steps as at the default.
            result = fit(model, cohort, factor * L1.default_lam(cohort))
            figures.append({"cohort": name, "lam": result.lam} | judge(model.theta.detach()))
            rows.append([f"`{name}`, {factor} × default", *quality.cells(figures[-1])])
    publish("penalty", figures, rows, update_docs=arguments.update_docs)


if __name__ == "__main__":
    main()
