"""What the learning-augmented clusterers may ask about a pair of nodes.

`kinds` has the contract and the predictors that only look things up, and `learned` those that are fitted
first. Users pickle these classes, so their names and modules stay.
"""
