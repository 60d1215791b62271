import pytest

from terraroof.algorithms.errors import Cancelled
from terraroof.algorithms.execution.job import Job, Listener
from terraroof.algorithms.execution.settings import Settings
from terraroof.algorithms.simulation.pipeline import SimulationOptions, simulate


class Alarmed(Listener):
    """Cancels at the first warning."""

    def warn(self, message):
        raise Cancelled(message)


def test_an_absurd_density_is_warned_of_before_any_work(tmp_path):
    job = Job(Alarmed(), Settings(workers=1, processes=False))
    with pytest.raises(Cancelled, match=r"10,000 pulses .* 100 million pulses will take \d+ min"):
        simulate(tmp_path / "town", options=SimulationOptions(size=100, density=10_000), job=job)
