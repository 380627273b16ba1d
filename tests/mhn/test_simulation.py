import pytest
import torch
from scipy import stats

from tests.dense import dense_q, seeded_theta, state_index
from torch_skl.mhn import MHN, exact_kl, random_theta


def seeded(seed=0):
    return torch.Generator().manual_seed(seed)


def test_random_theta_follows_the_papers_recipe():
    theta = random_theta(200, generator=seeded())
    effects = theta[~torch.eye(200, dtype=torch.bool)]
    assert effects.count_nonzero() == round(0.1 * 200 * 199)
    assert stats.kstest(effects[effects != 0], stats.laplace().cdf).pvalue > 1e-5
    assert stats.kstest(theta.diagonal(), stats.norm(-1, 1).cdf).pvalue > 1e-5
    assert theta.equal(random_theta(200, generator=seeded()))


@pytest.mark.parametrize(("d", "density"), [(0, 0.1), (3, -0.1), (3, 1.5)])
def test_random_theta_refuses_bad_arguments(d, density):
    with pytest.raises(ValueError, match="n_events must be at least 1 and density"):
        random_theta(d, density=density)


@pytest.mark.parametrize("d", [1, 2, 4])
def test_samples_follow_the_dense_distribution(d):
    theta, n = seeded_theta(d), 50_000
    counts = state_index(MHN.from_theta(theta).sample(n, seeded())).bincount(minlength=2**d)
    assert stats.chisquare(counts, n * dense_q(theta)).pvalue > 1e-5


def test_samples_of_many_independent_events_have_their_closed_form_frequency():
    theta = torch.linspace(-5, 0, 100, dtype=torch.float64).diag()
    frequencies = MHN.from_theta(theta).sample(3000, seeded()).double().mean(0)
    expected = theta.diagonal().sigmoid()
    assert ((frequencies - expected).abs() < 4 * (expected * (1 - expected) / 3000).sqrt()).all()


def test_exact_kl_matches_the_dense_distributions():
    first, second = seeded_theta(6), seeded_theta(6, seed=1)
    p, q = dense_q(first), dense_q(second)
    found = exact_kl(MHN.from_theta(first), MHN.from_theta(second))
    assert found == pytest.approx(float(p @ (p / q).log()), rel=1e-10)
    assert exact_kl(MHN.from_theta(first), MHN.from_theta(first)) == 0


def test_exact_kl_needs_the_same_events():
    with pytest.raises(ValueError, match="they have 2 and 3"):
        exact_kl(MHN(2), MHN(3))
