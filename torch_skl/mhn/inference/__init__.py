"""Which effects the data support, and how surely: priors, posteriors and findings."""

from torch_skl.mhn.inference.findings import Finding
from torch_skl.mhn.inference.result import Posterior, needs_observation
from torch_skl.mhn.inference.sampling import posterior

__all__ = ["Finding", "Posterior", "needs_observation", "posterior"]
