"""Other people's records: their encodings, envelopes and fields."""
