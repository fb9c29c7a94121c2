"""Estimators as weights on P(k, μ) or B(k1, k2, k3, ẑ). They know nothing of the theory."""
