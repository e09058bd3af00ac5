"""The trends of T² that a joint solution found."""

from markupsafe import Markup

from vinci_jax.calibration.trends.quantities import LABELS
from vinci_jax.figures.chart import BLUE, Chart, Curve, PointSet
from vinci_jax.report.plots.svg import figure
from vinci_jax.store.solution import Solution


def trend_plots(solution: Solution) -> list[Markup]:
    """One for each trend that is used."""
    plots = []
    for trend in solution.trends:
        if trend["used"]:
            points = [(x, y, error, f"{y:+.2f} ± {error:.2f}%") for x, y, error in trend["curve"]]
            label = LABELS.get(trend["quantity"], trend["quantity"])
            series, curves = [PointSet("", BLUE, points)], [Curve("", BLUE, [points])]
            chart = Chart(label, "Fitted change of T² (%)", series, curves, level=0)
            plots.append(figure(chart, f"{trend['band']} band: {trend['description']}"))
    return plots
