"""Price-aware pooling (Zheng, Chen and Ye, *Order Dispatch in Price-aware Ridesharing*, PVLDB 2018)."""

from hailgrid.policies.pooling.in_rounds import PoolBm, PoolGreedy, PoolPbm
from hailgrid.policies.pooling.on_arrival import PoolInsertion

__all__ = ["PoolBm", "PoolGreedy", "PoolInsertion", "PoolPbm"]
