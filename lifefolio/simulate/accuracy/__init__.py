"""How accurate is a solution? The tests, their verdict, and the settings that mend a bad one."""

from lifefolio.simulate.accuracy.checking import check as check
from lifefolio.simulate.accuracy.result import Accuracy as Accuracy
