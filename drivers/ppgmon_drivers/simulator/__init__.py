"""A seeded, simulated worker: pulse, movement, noise level, blood oxygen and battery."""

from ppgmon_drivers.simulator.driver import Simulator
from ppgmon_drivers.simulator.worker import Conditions, SimulatedWorker

__all__ = ["Conditions", "SimulatedWorker", "Simulator"]
