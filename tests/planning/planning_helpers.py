"""A stand-in for the simulator whose true quantiles, and whose noise, are known."""

import zlib
from types import SimpleNamespace

import numpy as np
from scipy.special import ndtri


def use_noisy_estimates(monkeypatch, truth, *, shared=False, reliable=lambda model: True):
    """Make planning see ``truth(model, job_class, tail)`` with honest normal noise.

    With ``shared`` noise, a seed gives the same error on every model, as ideal common random
    numbers would. Returns the list to which each call's options are added.
    """
    calls = []

    def estimate(model, job_class, *, tail, rtol, confidence, rng, **others):
        calls.append({"rtol": rtol, "confidence": confidence, "rng": rng, **others})
        key = repr((job_class, None if shared else (model.load, rtol)))
        error = np.random.default_rng([rng, zlib.crc32(key.encode())]).normal()
        true = truth(model, job_class, tail)
        value = true * (1 + error * rtol / ndtri(0.5 + confidence / 2))
        return SimpleNamespace(
            value=value,
            ci=(value - true * rtol, value + true * rtol),
            method="auto",
            cycles=1000,
            converged=True,
            reliable=reliable(model),
            diagnostics={"problems": [] if reliable(model) else ["one cycle dominates"]},
        )

    monkeypatch.setattr("pqtail._planning.gauge.quiet_quantile", estimate)
    return calls


def mm1(model, job_class, tail):
    """The response-time quantile of an M/M/1 queue."""
    return -np.log(tail) * model.classes[0].service.mean / (1 - model.load)
