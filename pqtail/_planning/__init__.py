"""From quantiles to decisions: checking SLAs, and sizing a server or its traffic to them."""

from pqtail._planning.axes import UnmeetableError
from pqtail._planning.buffers import BufferSize, min_buffer
from pqtail._planning.check import check
from pqtail._planning.factors import Capacity, Headroom, Order
from pqtail._planning.load_curve import plot_load
from pqtail._planning.loss_curve import plot_loss
from pqtail._planning.order import best_order
from pqtail._planning.rates import Rate, min_rate
from pqtail._planning.rooms import min_burst, min_memory
from pqtail._planning.servers import ServerCount, min_servers
from pqtail._planning.sizing import max_load, min_capacity
from pqtail._planning.verdicts import Check, CheckRow
from pqtail._planning.weights import Weights, best_weights

__all__ = [
    "BufferSize",
    "Capacity",
    "Check",
    "CheckRow",
    "Headroom",
    "Order",
    "Rate",
    "ServerCount",
    "UnmeetableError",
    "Weights",
    "best_order",
    "best_weights",
    "check",
    "max_load",
    "min_buffer",
    "min_burst",
    "min_capacity",
    "min_memory",
    "min_rate",
    "min_servers",
    "plot_load",
    "plot_loss",
]
