"""Classifying new curves from the interval where two groups differ most."""

from gpkl.classifier.estimator import IntervalClassifier

__all__ = ["IntervalClassifier"]
