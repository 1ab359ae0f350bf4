"""Moved."""

from lifefolio.calibrations.keys import beyond_the_euler_solver as beyond_the_euler_solver
from lifefolio.calibrations.keys import check_solvable_on_a_grid as check_solvable_on_a_grid
from lifefolio.calibrations.keys import method_of as method_of
from lifefolio.calibrations.keys import needs_the_tree as needs_the_tree
from lifefolio.calibrations.states import middle_state as middle_state
