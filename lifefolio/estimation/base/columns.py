"""Moved."""

from lifefolio.estimation.base.checks import checked_table as checked_table
from lifefolio.estimation.base.checks import column as column
from lifefolio.estimation.base.checks import household_codes as household_codes
from lifefolio.estimation.base.checks import naming as naming
from lifefolio.estimation.base.checks import number_column as number_column
from lifefolio.estimation.base.checks import refuse_rows as refuse_rows
from lifefolio.estimation.base.checks import weight_column as weight_column
