"""Who holds stocks and how much, in a panel of households, after Gálvez (2023).

`groundwork` selects the sample and tabulates it, and `two_period` is the paper's small model.

The other files are its semi-structural `model`, in which participation, the share in stocks and
wealth follow rules in the latent parts of earnings. `estimator.portfolio_rules` lays the data out
as a `panel`, and alternates draws of η with the `m_step`. Its `result` gives average derivatives
and bounds on the cost, and impulse responses by the `simulator`.
"""
