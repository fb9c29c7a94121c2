"""The option `compress`: a sample's points reduced to a few numbers. See docs/compression.md.

    slopes.py       J, the ways in which the model can move
    rough.py        C = L Lᵀ, a covariance with no noise, which says how to weigh the points
    directions.py   Q, the directions of L⁻¹ J. The numbers are Qᵀ L⁻¹ times the points
    dropped.py      the goodness of fit in all other directions

The map never sees the data. So a poor J or C widens the errors, and biases nothing.
"""
