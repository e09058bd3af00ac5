"""A night's page claims no more than that night shows."""

import pytest
from astropy.table import Table

from tests.report.browsing import check_every_page
from tests.report.test_pages import made, star_page
from vinci_jax.instrument.disk import disk_v2
from vinci_jax.instrument.passband import passband


def test_a_night_that_cannot_tell_the_lobe_prefers_no_diameter(tmp_path, page):
    """The last night's one V² is on the second lobe, and the first lobe has that V² too."""
    rows = [
        (name, 52470.05 + day + rank / 72, baseline_m, mu2, 0.01 * mu2)
        for day, baseline_m in enumerate((16.0, 40.0, 88.0))
        for rank, (name, size) in enumerate((("one", 2.0), ("big", 8.34), ("one", 2.0)))
        for mu2 in [0.5 * float(disk_v2(size, baseline_m, passband("K")))]
    ]
    out = made(tmp_path, Table(rows=rows, names=("target", "mjd", "baseline_m", "mu2", "mu2_err")))
    page.goto(star_page(out, "big").as_uri())
    assert float(page.locator("#diameter").inner_text().split()[0]) == pytest.approx(8.34, abs=0.01)
    page.goto((out / "report/nights/2002-07-16/index.html").as_uri())
    sizes = page.locator("#fits .measure").inner_text().split(" or ")
    assert "8.34" in sizes[1:]
    plot = page.locator("figure", has_text="cannot tell these diameters apart")
    assert plot.locator("li").all_inner_texts()[1:] == [f"{size} mas" for size in sizes]
    assert check_every_page(page, out / "report") == 1 + 3 + 2
