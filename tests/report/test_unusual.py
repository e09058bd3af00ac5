"""The report's stars that are not plain disks."""

import re

import numpy as np
from scipy.special import j1

import vinci_jax
from tests.archive.test_publishing import calibrated
from tests.report.test_pages import star_page, text_of
from vinci_jax.report import unusual

SIZES_MAS = {
    "Cal": lambda azimuth, night: 0.05,
    "Disk": lambda azimuth, night: 2.2,
    "Flat <b>": lambda azimuth, night: np.hypot(2.6 * np.cos(azimuth), 2.1 * np.sin(azimuth)),
    "Mira": lambda azimuth, night: 2.2 + 0.1 * np.sin(2 * night),
}


def test_unusual_stars_come_first_and_only_they_are_surveyed(tmp_path, monkeypatch):
    rng, rows, uv, surveyed = np.random.default_rng(2), [], [], []
    for night in range(8):
        for rank, name in enumerate([*SIZES_MAS] * 3 + ["Cal"]):
            baseline_m, azimuth = rng.uniform(50, 120), rng.uniform(0, np.pi)
            x = np.pi * np.radians(SIZES_MAS[name](azimuth, night) / 3.6e6) * baseline_m / 2.18e-6
            mu2 = 0.5 * (2 * j1(x) / x) ** 2 + 0.002 * rng.normal()
            rows.append((name, 52470.1 + night + rank / 200, baseline_m, mu2, 0.002, "ok"))
            uv.append((baseline_m * np.sin(azimuth), baseline_m * np.cos(azimuth)))
    u_m, v_m = np.transpose(uv)
    results = calibrated(tmp_path, rows, [("Cal", 0.05, 0.001)], u_m=u_m, v_m=v_m)
    fit_star = unusual.fit_star
    monkeypatch.setattr(unusual, "fit_star", lambda *x: surveyed.append(x[0]) or fit_star(*x))
    index = vinci_jax.write_report(results, progress=False)
    first = text_of(index)
    listed = first[: first.index("A good night")]
    assert re.search(r"Flat <b>\s+Ellipse", listed)
    assert re.search(r"Mira\s+Varying diameter", listed)
    assert "Disk" not in listed
    pages = {name: star_page(results.folder, name).read_text("utf-8") for name in SIZES_MAS}
    assert "Diameter (mas) against Azimuth" in pages["Flat <b>"]
    assert "Diameter (mas) against Time" in pages["Mira"]
    assert "Not a plain disk" not in pages["Disk"]
    # A second run keeps the pages, and still knows what they found.
    assert text_of(vinci_jax.write_report(results, progress=False)) == first
    assert surveyed == ["Flat <b>", "Mira"]
