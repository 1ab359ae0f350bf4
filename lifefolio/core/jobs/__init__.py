"""Long runs, whose results depend neither on the number of workers nor on interruptions.

A `job` maps a function over items, shows its `progress`, and keeps results in a checkpoint under a
`digest` of the inputs and of all that the user's code can `reach`. `parallel` spreads the items
over processes, whose code `sameness` checks, and `threads` shares the cores.
"""
