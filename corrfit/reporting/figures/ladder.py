"""A search's held-out error against the size of its equations."""

from matplotlib import ticker
from matplotlib.figure import Figure

from corrfit.discovery.record import DiscoveryRecord
from corrfit.reporting import facts
from corrfit.reporting.figures import style


def ladder(result: DiscoveryRecord) -> Figure:
    """Where the line levels out, more coefficients only fit the noise."""
    figure, (panel,) = style.panels(result, size=(6.4, 4.2))
    sizes, rungs = 100 * result.by_size, result.ladder
    for column, name, colour in (
        ("mape", "mean", style.BLUE),
        ("median_ape", "median", style.ORANGE),
    ):
        panel.step(sizes.index, sizes[column], where="post", color=colour, label=f"{name} error")
        panel.plot(rungs["coefficients"], 100 * rungs[column], "o", color=colour)
    panel.axvline(result.coefficients, color=style.GREY, linestyle=":", label="recommended")
    panel.plot(
        result.coefficients,
        100 * result.error.mape,
        "D",
        color="black",
        label="mean error of the whole search",
    )
    panel.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, min_n_ticks=1))
    quantity = style.plain(facts.DIFFERENCES.get(result.fit.response, result.fit.response))
    panel.set(xlabel="coefficients", ylabel=f"held-out error in {quantity} [%]", ylim=(0, None))
    panel.legend(frameon=False, fontsize=8)
    return figure


def search_parity(result: DiscoveryRecord) -> Figure:
    """Each row, as a whole search that had not seen it predicts it."""
    figure, (panel,) = style.panels(result, size=(5.0, 4.6))
    rows, fit = result.held_out, result.fit
    measured, predicted = rows["measured"].to_numpy(), rows["median"].to_numpy()
    style.parity(panel, measured, predicted, lambda word: style.label_in(fit, fit.response, word))
    return figure
