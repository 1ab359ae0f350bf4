"""From a `Solution` to households: simulated one by one, or as a distribution.

draws, shocks            random numbers, and the model's shocks made from them
lives                    the kernel that follows each household
panel, stream, cohorts   panels in memory, on disk, and on one calendar
survey                   what an interviewer would record of a panel
transitions              the law of motion of a histogram of households
invariant, distribution  its limit on an infinite horizon, and its statistics by age
"""
