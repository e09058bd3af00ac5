"""Bias of μ² and coverage of its error bars, on simulated observations of θ Cen.

The seeds are always 0, 1, 2, ... With ``--steps`` or ``--faint`` the script measures instead what
the coarse wavelet steps cost, or how the bias grows as the fringes sink into the noise.
"""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vinci_jax import Config, reduce_observations
from vinci_jax.config.reduction import QualitySettings, WaveletSettings
from vinci_jax.simulate import THETA_CEN, Scene, simulate_observation

MAX_BIAS = 0.01
COVERAGE = (0.62, 0.74)
_CHUNK = 8
_COLUMNS = ("mu2", "mu2_err", "mu2_err_minus", "mu2_err_plus", "peak_snr", "n_used")
_UNMASKED = Config(quality=QualitySettings(detection_snr=0, min_scans=2, max_frequency_offset=9))

Trials = dict[str, np.ndarray]


class Coverage(NamedTuple):
    """All as fractions."""

    bias: float
    bias_err: float
    scatter: float
    scatter_over_error: float
    holds_mean: float
    holds_truth: float

    @property
    def acceptable(self) -> bool:
        """Whether the bias and the share of intervals that hold the mean are within bounds."""
        return abs(self.bias) < MAX_BIAS and COVERAGE[0] <= self.holds_mean <= COVERAGE[1]


def run_trials(scene: Scene, n_observations: int, config: Config | None = None) -> Trials:
    """Columns of the reductions of seeds 0 to ``n_observations`` − 1, and the true μ²."""
    rows, truth = [], []
    for start in range(0, n_observations, _CHUNK):
        seeds = range(start, min(start + _CHUNK, n_observations))
        simulated = [simulate_observation(scene, seed) for seed in seeds]
        reductions = reduce_observations([each.observation for each in simulated], config)
        rows += [each.row for each in reductions]
        truth += [each.truth.mu2 for each in simulated]
    columns = {name: np.array([row[name] for row in rows], float) for name in _COLUMNS}
    return columns | {"truth": np.array(truth)}


def coverage(trials: Trials) -> Coverage:
    """Compare the results and their 68% intervals with their own mean and with the truth."""
    mu2, truth = trials["mu2"], trials["truth"]
    low, high = mu2 - trials["mu2_err_minus"], mu2 + trials["mu2_err_plus"]
    relative = mu2 / truth - 1
    return Coverage(
        bias=relative.mean(),
        bias_err=relative.std(ddof=1) / np.sqrt(len(mu2)),
        scatter=relative.std(ddof=1),
        scatter_over_error=mu2.std(ddof=1) / trials["mu2_err"].mean(),
        holds_mean=np.mean((low <= mu2.mean()) & (mu2.mean() <= high)),
        holds_truth=np.mean((low <= truth) & (truth <= high)),
    )


def report_coverage(n_observations: int) -> bool:
    """Print the figures, and say whether they are acceptable."""
    result = coverage(run_trials(THETA_CEN, n_observations))
    print(f"{n_observations} simulated observations of θ Cen")
    print(f"bias                          {result.bias:+.2%} ± {result.bias_err:.2%}")
    print(f"scatter                       {result.scatter:.2%}")
    print(f"scatter over mean error bar   {result.scatter_over_error:.3f}")
    print(f"68% intervals with the mean   {result.holds_mean:.1%}")
    print(f"68% intervals with the truth  {result.holds_truth:.1%}")
    return result.acceptable


def report_steps(n_observations: int) -> None:
    """The default steps against every sample, on the same observations."""
    ratios = []
    for steps in (WaveletSettings().steps_per_fringe, 100):
        config = Config(wavelet=WaveletSettings(steps_per_fringe=steps))
        trials = run_trials(THETA_CEN, n_observations, config)
        result = coverage(trials)
        ratios.append(trials["mu2"] / trials["truth"])
        print(
            f"steps_per_fringe {steps:<5g} bias {result.bias:+.2%} ± {result.bias_err:.2%}  "
            f"scatter {result.scatter:.2%}  error {np.mean(trials['mu2_err'] / trials['mu2']):.2%}"
        )
    change = ratios[0] - ratios[1]
    print(f"difference {change.mean():+.3%} ± {change.std(ddof=1) / np.sqrt(len(change)):.3%}")


def report_faint(n_observations: int) -> None:
    """Bias against ``peak_snr`` with the detection limit off, for less light and less contrast."""
    scenes = [replace(THETA_CEN, flux=flux) for flux in (0.3, 0.2, 0.15, 0.12)]
    scenes += [replace(THETA_CEN, t2=t2) for t2 in (0.1, 0.05, 0.035, 0.025, 0.018, 0.012)]
    print("flux  t2     peak_snr  scans kept  bias")
    for scene in scenes:
        trials = run_trials(scene, n_observations, _UNMASKED)
        result = coverage(trials)
        print(
            f"{scene.flux:<5g} {scene.t2:<6g} {trials['peak_snr'].mean():<9.1f} "
            f"{trials['n_used'].mean():<11.0f} {result.bias:+.1%} ± {result.bias_err:.1%}"
        )


def main(arguments: Sequence[str] | None = None) -> int:
    """The exit status is 1 when the bias or the coverage is out of bounds."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--observations", type=int, default=200, help="how many (default: 200)")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--steps", action="store_true", help="default steps against every sample")
    mode.add_argument("--faint", action="store_true", help="bias against peak_snr")
    options = parser.parse_args(arguments)
    if options.observations < 2:
        parser.error("a scatter needs --observations of 2 or more")
    if options.steps or options.faint:
        (report_steps if options.steps else report_faint)(options.observations)
        return 0
    return int(not report_coverage(options.observations))


if __name__ == "__main__":
    raise SystemExit(main())
