"""Moved."""

from lifefolio.estimation.study.study_file import row_names as row_names
