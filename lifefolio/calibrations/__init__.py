"""A model file, and the one description of the household that every solver and simulator reads.

tables, markov, checks, model    the typed `Model`, checked once as it is built
chains, shocks                   its random processes, as nodes and as functions of a normal
household                        the model compiled to arrays, from these four parts:
    states, budget, preferences    and the shocks' nodes
keys                             which keys each solver, simulator and translator takes
compounding                      a model translated to longer periods
"""
