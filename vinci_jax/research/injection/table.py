"""The columns of ``injection.ecsv``."""

from typing import Any

from vinci_jax.base.columns import Column

Result = dict[str, Any]
"""A row. A value that is missing is masked."""

INJECTION_COLUMNS = (
    Column("file", str, "", "ARCFILE of the on-source file, else its name"),
    Column("night", str, "", "Date of the evening at Paranal"),
    Column("target", str, "", "The star, as the header names it"),
    Column("estimator", str, "", "The estimator that was tried"),
    Column("mu2_injected", float, "", "That of the real scans, by the optimal estimator"),
    Column("mu2_recovered", float, "", "Mean over the trials"),
    Column("mu2_recovered_err", float, "", "Its error, which allows for the reuse of scans"),
    Column("null_mu2", float, "", "What the same scans give without their fringes"),
    Column("null_mu2_err", float, "", "Its error"),
    Column("bias", float, "", "mu2_recovered over mu2_injected, less 1"),
    Column("bias_err", float, "", "Its error"),
    Column("quoted_err", float, "", "The relative error that the estimator quotes for one batch"),
    Column("flux", float, "adu", "Geometric mean of the on-source PA and PB"),
    Column("dispersion_m", float, "m", "The path in air that was injected"),
    Column("piston_rms", float, "", "The relative scatter of the fringes' speed that was injected"),
    Column("lost_share", float, "", "The share of the scans that were left without fringes"),
    Column("status", str, "", "The flags that the estimator gave the first trial"),
    Column("simulated", bool, "", "Whether the files themselves are simulated"),
    Column("problem", str, "", "Why a value is missing"),
)
