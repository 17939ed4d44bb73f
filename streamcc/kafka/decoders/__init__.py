"""Other people's records: their encodings, envelopes, fields and keys.

`discovery` looks at a topic's first records (`sample`, `layout`) and gives a `Decoder`, a value that can be
stored and sent to workers. To decode, `values` parses the bytes, with the schema `registry` if they name one,
`envelopes` unwraps the change, and `mapped` makes rows of it. Nothing here talks to a broker.
"""
