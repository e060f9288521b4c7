"""Policy `multi-req`: Wang and Bei, Real-Time Driver-Request Assignment in Ridesourcing, AAAI 2022."""

from hailgrid.policies.multi_req.policy import MultiReq

__all__ = ["MultiReq"]
