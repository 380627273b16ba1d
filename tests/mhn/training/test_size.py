import re

import numpy as np
import pytest

from torch_skl.mhn import MHN, AutoSolver, Cohort, fit
from torch_skl.mhn.training import check_size, size

WIDE = Cohort.from_samples(np.random.RandomState(0).rand(40, 1500) < 0.002)


def test_a_panel_needs_no_notice():
    assert check_size(WIDE.select(WIDE.names[:800])) is None


def test_an_exome_wide_fit_says_its_cost_before_the_first_step():
    with pytest.warns(UserWarning, match=r"1,500 events .* min .* GB .*--top 300"):
        result = fit(MHN.from_cohort(WIDE, AutoSolver()), WIDE, max_steps=0, progress=False)
    assert result.optimizer == "chains"


def test_the_notice_counts_the_score_of_a_hypermutated_tumour():
    samples = WIDE.states.clone()
    samples[0] = 1
    minutes = [
        int(re.search(r"(\d+) min", check_size(cohort))[1])
        for cohort in (WIDE, Cohort.from_samples(samples))
    ]
    assert minutes[1] > 5 * minutes[0]


def test_what_cannot_fit_in_memory_is_refused(monkeypatch):
    monkeypatch.setattr(size, "_memory", lambda: 1e8)
    with pytest.raises(ValueError, match=r"there are 0.1 GB; .*--top 300"):
        check_size(WIDE)
