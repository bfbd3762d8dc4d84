"""SIPPY's models as matrices A, B, C and D, with a last input of 1 for the offset.

An input acts on a later row. SIPPY has no offsets, so the data are centred for it.
"""

import contextlib
import io

import numpy as np
from scipy.linalg import block_diag
from scipy.signal import tf2ss


def _identified(u, y, method, **options):
    from sippy_unipi import system_identification

    with contextlib.redirect_stdout(io.StringIO()):
        return system_identification((y - y.mean(0)).T, (u - u.mean(0)).T, method, **options)


def _with_offset(A, B, C, D, u, y):
    B, D = np.column_stack([B, -B @ u.mean(0)]), np.column_stack([D, y.mean(0) - D @ u.mean(0)])
    return A, B, C, D


def n4sid(u, y, **order):
    peer = _identified(u, y, "N4SID", **order)
    return _with_offset(peer.A, peer.B, peer.C, peer.D, u, y)


def box_jenkins(u, y, poles, noise_order, dead_times):
    """Each output has so many poles, which its paths share, and a dead time from each input."""
    d, c = dead_times.shape
    orders = [[[n + 1] * c for n in poles], [noise_order] * d, [noise_order] * d, poles]
    orders.append(dead_times.tolist())
    if d * c == 1:
        orders = [np.ravel(order)[0].item() for order in orders]
    peer = _identified(u, y, "BJ", BJ_orders=orders)
    parts = []
    for i in range(d):  # the transpose of a realisation with one input and c outputs
        above, below = peer.G.num[i], peer.G.den[i][0]
        rows = [np.pad(row, (len(below) - len(row), 0)) for row in above]
        parts.append([matrix.T for matrix in tf2ss(rows, below)])
    A, C, B, D = zip(*parts, strict=True)
    return _with_offset(block_diag(*A), np.vstack(B), block_diag(*C), np.vstack(D), u, y)
