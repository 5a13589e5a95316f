"""From quantiles to decisions: checking SLAs, and sizing a server or its traffic to them."""

from pqtail._planning.check import check
from pqtail._planning.factors import Capacity, Headroom, Order
from pqtail._planning.load_curve import plot_load
from pqtail._planning.order import best_order
from pqtail._planning.sizing import UnmeetableError, max_load, min_capacity
from pqtail._planning.verdicts import Check, CheckRow

__all__ = [
    "Capacity",
    "Check",
    "CheckRow",
    "Headroom",
    "Order",
    "UnmeetableError",
    "best_order",
    "check",
    "max_load",
    "min_capacity",
    "plot_load",
]
