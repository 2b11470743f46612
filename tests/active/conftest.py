import pytest


@pytest.fixture(scope="session")
def normals():
    """Standard normal inputs x1, x2, ..."""

    def normals(count):
        entry = {"distribution": "normal", "mean": 0, "std": 1}
        return {f"x{number}": entry for number in range(1, count + 1)}

    return normals


@pytest.fixture(scope="session")
def agrees():
    """Converged, near the truth, and with an interval that holds it and is not uselessly wide."""

    def agrees(result, truth, within=0.1):
        low, high = result.interval
        assert result.converged, result.warnings
        assert result.probability == pytest.approx(truth, rel=within)
        # The slack keeps one miss in twenty from failing a test.
        assert 0.98 * low <= truth <= 1.02 * high
        assert high < 2 * low

    return agrees
