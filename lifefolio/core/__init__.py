"""What every other package uses, with no economics in it.

`errors` has what a user can meet, and `text` makes a user's words safe to show. `settings` checks
tables of keys, `limits` the size of a job, and `arrays` lists of numbers. `streams` seeds all
random draws, and `installation` finds optional libraries and a folder for compiled code.
"""
