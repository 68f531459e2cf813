"""Simulated groups of curves, with the exact laws that they were drawn from."""

from gpkl.datasets.beats import simulate_beats
from gpkl.datasets.jaccard import jaccard_distance
from gpkl.datasets.simulation import Simulation

__all__ = ["Simulation", "jaccard_distance", "simulate_beats"]
