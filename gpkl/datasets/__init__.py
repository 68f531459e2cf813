"""Simulated groups of curves, the exact laws that they were drawn from, and scores against those."""

from gpkl.datasets.beats import simulate_beats
from gpkl.datasets.jaccard import aijd, jaccard_distance
from gpkl.datasets.scenarios import simulate_scenario
from gpkl.datasets.simulation import Simulation
from gpkl.datasets.truth import true_intervals

__all__ = ["Simulation", "aijd", "jaccard_distance", "simulate_beats", "simulate_scenario", "true_intervals"]
