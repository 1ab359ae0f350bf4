"""From a `Model` to its `Solution`, by backward induction on a grid of savings.

solve, problem, grid    compile the model, find its lower bounds, and choose the grid
induction               one step back, for every option, and the loop over periods
expectations, splines   integrate next period's value over income, one shock at a time
euler/, value/          the two ways to choose savings and stocks within a step
curves                  policies as knots, and their upper envelope
stationary              the infinite horizon
solution, storage       the answer, and its file
euler_errors            the independent check
tree/                   a third solver, exact, for small models
"""
