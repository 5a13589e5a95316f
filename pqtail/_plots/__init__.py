"""Pictures of results. matplotlib is loaded when the first one is drawn."""

from pqtail._plots.load import plot_loads
from pqtail._plots.loss import plot_losses
from pqtail._plots.split import plot_explanation
from pqtail._plots.tails import plot_tails

__all__ = ["plot_explanation", "plot_loads", "plot_losses", "plot_tails"]
