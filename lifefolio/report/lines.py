"""Moved."""

from lifefolio.report.style import Bands as Bands
from lifefolio.report.style import Lines as Lines
from lifefolio.report.style import column_lines as column_lines
from lifefolio.report.style import draw_lines as draw_lines
