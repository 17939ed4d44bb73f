"""What every source shares, be it a file, a Python object or a topic.

A reader takes a `Reading` (`options`, made from `keywords`) and gives a `Log` of `Records` (`records`).
`checks` rejects bad records, `suspects` warns of odd ids, and `rules` says how a reader guesses and what it
must tell. `files` pins what is read, and `inputs` keeps outputs off it. Nothing here knows a format.
"""
