"""One plan made ahead of time, and the evidence on its risk."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from rampwatch.models.control import audit, limiter
from rampwatch.models.control.baselines import simulate
from rampwatch.models.control.planner import plan
from rampwatch.models.control.schedule import PlanRequest, Schedule, State
from rampwatch.models.control.solver import SolverError
from rampwatch.models.control.uncertainty import Wind, error_scores

MAX_SAMPLES = 10_000
MAX_SAMPLED_STEPS = 1_000_000


class MissingWind(NamedTuple):
    """How sampled wind falls short of a schedule."""

    share_of_steps: float
    share_in_worst_step: float
    # Equation 40 of Jia et al. (2023), times the step's length.
    mean_missing_mwh: float


@dataclass(frozen=True)
class RiskStudy:
    wind: Wind
    step_s: int
    load_mw: np.ndarray | None
    price: np.ndarray | None
    time_limit_s: float

    def with_ramp_limit(self, share: float) -> "RiskStudy":
        plant = self.wind.plant
        ramp_limit = plant.ramp_limit.model_copy(update={"share": share})
        return replace(self, wind=replace(self.wind, plant=plant.model_copy(update={"ramp_limit": ramp_limit})))

    def schedule(self, firm_mw: np.ndarray) -> tuple[Schedule, str | None]:
        """The plan that counts on this much wind. If the limiter had to make it, also what stopped the solver."""
        plant = self.wind.plant
        expected_mw = self.wind.expected_mw
        firm_mw = np.minimum(firm_mw, expected_mw).clip(0, plant.wind.capacity_mw)
        request = PlanRequest(plant, State.initial(plant), self.step_s, firm_mw, expected_mw, self.load_mw, self.price)
        try:
            return plan(request, time_limit_s=self.time_limit_s, search_binaries=True), None
        except SolverError as error:
            return simulate(request, lambda _, now: limiter.react(now)), str(error)

    def sample_mw(self, seed: int) -> np.ndarray:
        """Winds that might blow, a row each."""
        steps = len(self.wind.expected_mw)
        paths = min(MAX_SAMPLES, MAX_SAMPLED_STEPS // steps)
        scores = error_scores(self.wind.plant, paths, steps, self.step_s, np.random.default_rng(seed))
        return self.wind.quantile_mw(ndtr(scores))


def missing_wind(schedule: Schedule, samples_mw: np.ndarray) -> MissingWind:
    missing_mw = np.maximum(schedule.wind_mw - samples_mw, 0)
    shares = (missing_mw > audit.tolerance_mw(schedule.request)).mean(axis=0)
    return MissingWind(
        float(shares.mean()), float(shares.max()), float(missing_mw.sum(axis=1).mean() * schedule.request.step_h)
    )
