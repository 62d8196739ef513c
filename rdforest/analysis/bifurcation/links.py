"""From a cycle that lingers near saddles to the connection on which it is about to end."""

from collections.abc import Iterator
from itertools import compress

import numpy as np
from scipy.interpolate import CubicSpline

from rdforest.analysis.bifurcation.family import Family, Point
from rdforest.analysis.cycles import pieces
from rdforest.analysis.cycles.collocation import FINE, ROUGH
from rdforest.analysis.cycles.connection import Connection
from rdforest.analysis.cycles.flow import Flow
from rdforest.analysis.uniform.states import find_states
from rdforest.arrays import Array

# As a share of the cycle's size.
_NEAR = 0.1


def connection_near(family: Family, parameters: Array, times: Array, orbit: Array) -> Point | None:
    """Of the links from saddle to saddle, the one that holds only at one value of the parameter."""
    saddles = [
        each.state
        for each in find_states(family.kinetics.at(parameters)).found
        if each.eigenvalues[0].real > 0 > each.eigenvalues[-1].real
    ]
    for link in _links(parameters, times, orbit, saddles):
        try:
            connection, y, present = connection_from(family, link)
            for _ in range(6):
                if (found := connection.solved(y, hold=0, fineness=ROUGH)) is None:
                    break
                if (longer := connection.with_tails(found)) is None:
                    final = connection.solved(found, hold=0, fineness=FINE)
                    return None if final is None else as_point(connection, final, present)
                y = longer
        except np.linalg.LinAlgError:
            continue
    return None


def _links(parameters: Array, times: Array, orbit: Array, saddles: list[Array]) -> Iterator[Point]:
    spans = np.ptp(orbit, axis=1)
    spans = np.where(spans > 0, spans, 1)
    gaps = [np.abs((orbit[:, :-1].T - saddle) / spans).max(axis=1) for saddle in saddles]
    visits = sorted((int(gap.argmin()), k) for k, gap in enumerate(gaps) if gap.min() < _NEAR)
    count = len(times) - 1
    for (first, a), (last, b) in zip(visits, visits[1:] + visits[:1], strict=True):
        nodes = np.arange(first, last + count * (last <= first) + 1)
        leaving, nearing = gaps[a][nodes % count], gaps[b][nodes % count][::-1]
        start, stop = (int(np.argmax(gap > max(1.5 * gap[0], 1e-3))) for gap in (leaving, nearing))
        nodes = nodes[start : len(nodes) - stop]
        if len(nodes) > 12:
            t, w = times[nodes % count] + times[-1] * (nodes // count), orbit[:, nodes % count]
            ends = np.array([saddles[a], saddles[b]])
            yield Point("connection", parameters, w[:, 0], orbit=w, times=t - t[0], saddles=ends)


def connection_from(family: Family, link: Point) -> tuple[Connection, Array, np.ndarray]:
    """The boundary-value problem, its first guess, and which species it holds."""
    assert link.orbit is not None and link.times is not None and link.saddles is not None
    sizes = np.abs(link.orbit).max(axis=1)
    # A species that both saddles lack, and that only dwindles or rises, is absent in the limit.
    absent = ~link.saddles.any(axis=0) & (np.abs(link.orbit[:, [0, -1]]).max(axis=1) >= 0.9 * sizes)
    kinetics = family.kinetics.without(compress(family.kinetics.names, absent))
    present = np.isin(family.kinetics.names, kinetics.names)
    flow = Flow(kinetics, np.maximum(sizes, 1e-300)[present], np.zeros(present.sum(), bool))
    mesh = np.r_[link.times[: -2 : pieces.DEGREE], link.times[-1]] / link.times[-1]
    moving = (0, 1) if len(family.low) == 1 else (1, 2)
    connection = Connection(flow, mesh, family.spans, moving, flow.place(link.saddles.T[present]).T)
    z = CubicSpline(link.times, flow.place(link.orbit[present]), axis=1)(
        link.times[-1] * pieces.nodes(mesh)
    )
    y = connection.pack(z, np.r_[np.log(link.times[-1]), link.parameters])
    connection.anchor(y)
    return connection, y, present


def as_point(connection: Connection, y: Array, present: np.ndarray) -> Point:
    connection.anchor(y)
    z = np.c_[connection.saddles.T, connection.orbit(y)]
    w = np.zeros((len(present), z.shape[1]))
    w[present] = connection.flow.densities(np.where(np.abs(z) < 1e-14, 0, z))
    times = connection.duration(y) * pieces.nodes(connection.mesh)
    return Point(
        "connection",
        connection.parameters(y),
        w[:, 0],
        orbit=w[:, 2:],
        times=times,
        saddles=w[:, :2].T,
    )
