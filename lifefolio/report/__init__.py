"""Figures, and the self-contained HTML page that every report is written as."""
