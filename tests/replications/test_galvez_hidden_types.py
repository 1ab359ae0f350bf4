"""The rules against the model that made their survey, with risk aversion hidden or seen."""

import pytest

import lifefolio as lf
from lifefolio.replications.galvez.responses import peak
from lifefolio.replications.galvez.sample import Settings, simulate_sample
from lifefolio.replications.galvez.structural import LAST_AGE, YOUNG, structural_responses

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def solution():
    return lf.solve(lf.load_model("nonlinear-earnings"))


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_rules_meet_the_models_response_only_if_risk_aversion_is_a_control(solution, seed):
    settings = Settings(seed=seed)
    data = simulate_sample(solution, settings).data
    lives = lf.simulate_panel(solution, settings.households, seed, deaths=False)
    aversions = [solution.for_type(kind).model.preferences.risk_aversion for kind in range(4)]
    types = lives.groupby("household")["type"].first()
    data["aversion"] = data["household"].map(types.map(aversions.__getitem__))

    shared = {"wave": "wave", "sweeps": settings.sweeps, "seed": seed}
    process = lf.estimation.fit_earnings(
        data, "nonlinear", iterations=settings.earnings_iterations, **shared
    )

    def fitted(controls):
        rules = lf.estimation.portfolio_rules(
            data,
            process,
            human_wealth="human_wealth",
            excluded="college",
            controls=controls,
            iterations=settings.rule_iterations,
            **shared,
        )
        response = rules.impulse_response(0.1, 0.9, age=YOUNG, paths=settings.paths)
        return peak(response.loc[:LAST_AGE, "participation"])

    own = structural_responses(solution, YOUNG, 4 * settings.paths, seed)["bad"]["high income"]
    truth, hidden, seen = peak(own["participation"]), fitted(None), fitted("aversion")
    print(f"\nseed {seed}: model {truth:.1f}, hidden {hidden:.1f}, seen {seen:.1f}")
    assert seen == pytest.approx(truth, rel=0.25)
    assert hidden / truth > 1.25  # outside the same tolerance
