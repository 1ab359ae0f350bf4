"""Moved."""

from lifefolio.estimation.base.returns import Growth as Growth
from lifefolio.estimation.base.returns import checked_income as checked_income
from lifefolio.estimation.base.returns import checked_panel as checked_panel
from lifefolio.estimation.base.returns import panel_weights as panel_weights
from lifefolio.estimation.base.returns import previous_rows as previous_rows
