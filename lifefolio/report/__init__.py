"""Figures, and the self-contained HTML page that every report is written as.

`page` has the blocks that a report is made of, and `style` the look that all figures share.
For a model, `figures` draws policies and profiles, `model_report` makes the report of
`lifefolio run`, and `sweep` shows comparative statics. `study` makes the report on an estimate.
`indirect`, `quantiles`, `earnings`, `rules`, `participation` and `euler` each hold one method's
public figures, and then the sections that its record in `estimation.study.methods` names.
"""
