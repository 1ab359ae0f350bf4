"""Moved."""

from lifefolio.core.text import html_table as html_table
