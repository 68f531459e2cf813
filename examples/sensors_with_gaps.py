"""Compare two groups of simulated machines on two sensors, which have their own units, rates and outages."""

import numpy as np
import pandas as pd

import gpkl

SENSORS = {"vibration (mm/s)": (2, 1.0, 5.0), "temperature (°C)": (5, 4.0, 60.0)}  # seconds apart, spread, level


def cycles(name: str, fault: float, rng: np.random.Generator) -> pd.DataFrame:
    """A row for each reading of 50 one-minute cycles. The fault adds vibration around 40 s, with a random strength."""
    parts = []
    for cycle in range(50):
        load, strength = rng.normal(size=3), fault * rng.normal(1, 0.5)
        for sensor, (step, spread, level) in SENSORS.items():
            times = np.arange(rng.integers(step), 60, step)
            times = times[np.abs(times - rng.uniform(0, 60)) > 5]  # an outage
            values = np.cos(np.outer(times / 20, range(3))) @ (load + 0.5 * rng.normal(size=3)) / 2
            values += rng.normal(0, 0.2, len(times))
            if sensor.startswith("vibration"):
                values += strength * np.exp(-(((times - 40) / 4) ** 2))
            columns = {"group": name, "id": cycle, "channel": sensor, "time": times, "value": level + spread * values}
            parts.append(pd.DataFrame(columns))
    return pd.concat(parts)


def main() -> None:
    rng = np.random.default_rng(0)
    groups = gpkl.read_curves(pd.concat([cycles("healthy", 0, rng), cycles("worn", 1, rng)]), channel="channel")
    print(*groups.values(), sep="\n")

    comparison = gpkl.compare(groups["healthy"], groups["worn"], rng=0)
    print(comparison.test(width=15, n_resamples=199))
    print(comparison.select(width=15, n_resamples=200))


if __name__ == "__main__":
    main()
