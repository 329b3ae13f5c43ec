"""Write the simulated data sets: `python data/simulate_fleets.py`."""

from pathlib import Path

import pandas as pd

import imperfect as imp


def fleets() -> dict[str, pd.DataFrame]:
    pumps = imp.ARAInf().at(scale=400, shape=2.5, rho=0.4).simulate(25, horizon=1825, seed=1)
    compressors = (
        imp.ARA1(actions={"service": "arainf", "overhaul": "arainf"})
        .at(scale=5000, shape=2.8, rho=0.5, rho_service=0.3, rho_overhaul=0.9)
        .simulate(
            20,
            horizon=50_000,
            pm_every=3000,
            pm_actions=["service", "service", "service", "overhaul"],
            seed=2,
        )
    )
    logs = {"simulated_pumps": pumps, "simulated_compressors": compressors}
    return {name: log.to_frame().round({"time": 2}) for name, log in logs.items()}


if __name__ == "__main__":
    for name, frame in fleets().items():
        frame.to_csv(Path(__file__).with_name(f"{name}.csv"), index=False)
