"""The peer: HARK's fastest class for this problem, on our model and our nodes."""

import numpy as np
from HARK.ConsumptionSaving.ConsRiskyAssetModel import RiskyAssetConsumerType
from HARK.distributions import DiscreteDistribution, DiscreteDistributionLabeled

import lifefolio as lf
from lifefolio.calibrations.chains import log_profile
from lifefolio.calibrations.shocks import permanent_nodes, return_nodes, transitory_nodes

# With these grids HARK meets the reference table within the 0.1% that is asked of us.
GRIDS = {"aXtraCount": 200, "aXtraMax": 100, "aXtraNestFac": 3, "ShareCount": 26}
TRACKED = ["pLvl", "TranShk", "mNrm", "cNrm", "aNrm", "Share"]


def build_agent(model: lf.Model) -> RiskyAssetConsumerType:
    """Translate a CRRA model with permanent income, and no bequest, cost or correlation."""
    life = model.lifecycle
    if life is None:
        survival, growth = [1.0], [model.income.growth]
    else:
        survival = life.survival_by_age[:-1].tolist()
        growth = np.exp(np.diff(log_profile(life, model.income))).tolist()
    steps = len(survival)  # HARK's lists run from one age to the next
    agent = RiskyAssetConsumerType(
        RiskyShareFixed=None,
        cycles=0 if life is None else 1,
        T_cycle=steps,
        CRRA=model.preferences.risk_aversion,
        DiscFac=model.preferences.discount_factor,
        Rfree=[model.assets.bond_return] * steps,
        LivPrb=survival,
        PermGroFac=growth,
        PermShkStd=[model.income.permanent_sd] * steps,
        TranShkStd=[model.income.transitory_sd] * steps,
        sim_common_Rrisky=False,
        tolerance=model.numerics.tolerance,
        **GRIDS,
    )
    agent.IncShkDstn = [_income(model, period) for period in range(1, steps + 1)]
    returns = return_nodes(model.assets, model.numerics)
    agent.RiskyDstn = DiscreteDistribution(
        np.array(returns.probabilities), np.array(returns.values[0])
    )
    agent.construct("ShockDstn", "ShareLimit")
    return agent


def simulate_lives(agent: RiskyAssetConsumerType, households: int) -> dict[str, np.ndarray]:
    """Simulate a solved agent without deaths, and leave it with certain survival.

    HARK replaces the dead by newborns, and a mix of ages would slow it down. It does not simulate
    the last age, so it does one age less than we do.
    """
    agent.LivPrb = [1.0] * agent.T_cycle
    agent.AgentCount, agent.T_sim, agent.track_vars = households, agent.T_cycle, TRACKED
    agent.initialize_sim()
    agent.simulate()
    return agent.history


def _income(model: lf.Model, period: int) -> DiscreteDistributionLabeled:
    """Return the joint permanent and transitory shocks on the way into `period`."""
    if model.lifecycle is None or period < model.lifecycle.working_periods:
        permanent = permanent_nodes(model.income, model.assets, model.numerics)
        transitory = transitory_nodes(model.income, model.assets, model.numerics)
        chances = np.outer(permanent.probabilities, transitory.probabilities).ravel()
        pairs = np.meshgrid(permanent.values, transitory.values, indexing="ij")
        atoms = np.reshape(pairs, (2, -1))
    else:
        chances, atoms = np.ones(1), np.array([[1.0], [model.income.replacement_rate]])
    return DiscreteDistributionLabeled(
        chances, atoms, var_names=["PermShk", "TranShk"], seed=period
    )
