"""Files and Python objects as logs and tables. `open` is the way in.

Each format has a module, and a row in `registry.FORMATS`, whose `Format` says what the module must offer.
`arrays`, `members` and `numbered` hold what several formats share. What a column means is left to
`streamcc.tables`.
"""
