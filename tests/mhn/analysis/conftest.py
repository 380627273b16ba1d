from tests.mhn.progression.conftest import model, sampled  # noqa: F401
