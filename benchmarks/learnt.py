"""What ``train`` gains over each estimator, on simulated observations that it has not seen."""

import argparse
import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.bias import summary
from benchmarks.commands import COMMAND
from vinci_jax import Config, reduce_observations, research
from vinci_jax.base.machine import allowed_cores
from vinci_jax.reduction.reduce import ESTIMATORS
from vinci_jax.schema.status import is_doubtful
from vinci_jax.simulate import THETA_CEN, Scene, simulate_observation
from vinci_jax.simulate.files import RawFormat
from vinci_jax.simulate.nights import simulate_nights

NIGHTS = 32


def conditions(scene: Scene) -> Scene:
    """Faint, with deep fades: where weights matter most."""
    return replace(
        scene,
        flux=0.5,
        injection_contrast=0.8,
        diameter_mas=THETA_CEN.diameter_mas,
        stations=THETA_CEN.stations,
    )


def trained_settings(folder: Path) -> dict[str, Config]:
    compact = RawFormat(rows="scan", counts="uint16")
    simulate_nights(
        folder / "raw", NIGHTS, raw_format=compact, workers=allowed_cores(), conditions=conditions
    )
    settings = {}
    for estimator in ESTIMATORS:
        out, model = folder / estimator, folder / f"{estimator}.json"
        command = [*COMMAND, "reduce", folder / "raw", "-o", out, "--estimator", estimator]
        subprocess.run(command, check=False, capture_output=True)
        research.train(out, model)
        settings[estimator] = Config().updated(selection={"model": model})
    return settings


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--observations", type=int, default=300)
    count = parser.parse_args().observations
    with tempfile.TemporaryDirectory() as folder:
        settings = trained_settings(Path(folder))
    trials: dict[str, list[tuple[float, float]]] = {}
    for seed in range(count):
        observation, truth = simulate_observation(conditions(THETA_CEN), seed)
        for estimator, config in settings.items():
            plain = reduce_observations([observation], estimator=estimator)
            both = {
                estimator: plain,
                f"{estimator} with its model": research.reselect(plain, config),
            }
            for name, (each,) in both.items():
                trials.setdefault(name, []).append(
                    (each.mu2 / truth.mu2 - 1, each.mu2_err / truth.mu2, is_doubtful(each.status))
                )
    print("| selection | bias | rms error | bar / scatter |\n| --- | --- | --- | --- |")
    for name, values in trials.items():
        each = summary(np.array(values))
        bias = f"{100 * each['bias']:+.2f} ± {100 * each['bias_err']:.2f}%"
        print(f"| {name} | {bias} | {each['rms']:.2%} | {each['error_over_scatter']:.2f} |")


if __name__ == "__main__":
    main()
