"""How accurate is a solution? The tests, their verdict, and the settings that mend a bad one."""

from lifefolio.analysis.accuracy.checking import check as check
from lifefolio.analysis.accuracy.result import Accuracy as Accuracy
