"""A small town's contact network, coloured by state."""

import math
from functools import lru_cache

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from abm import Simulation
from experiments.dashboard.canvas import Canvas
from experiments.dashboard.model import Setup
from experiments.views.plots import GREY, PALETTE
from planner.trajectory import Floats

MOST_DRAWN = 1000
STATE_COLOURS = {
    "susceptible": "#aab0ba",
    "infectious": PALETTE[1],
    "recovered": PALETTE[0],
    "dead": "black",
}
RING_COLOURS = {"in quarantine": "black", "traced earlier": "#8fd4bf"}
GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
ASPECT = 1.7


def _layout(graph: nx.MultiGraph) -> Floats:
    """Households sit evenly in an oval, near those with whom they share a school or workplace."""
    at_home = nx.subgraph_view(graph, filter_edge=lambda *e: graph.edges[e]["layer"] == "household")
    homes = [sorted(home) for home in nx.connected_components(at_home)]
    home_of = {person: k for k, home in enumerate(homes) for person in home}
    linked = nx.empty_graph(len(homes))
    linked.add_edges_from((home_of[one], home_of[other]) for one, other in graph.edges())
    wanted = np.array(list(nx.spring_layout(linked, iterations=30, seed=0).values()))
    rank = np.arange(len(homes)) + 0.5
    plots = np.sqrt(rank / len(homes)) * np.exp(1j * GOLDEN_ANGLE * rank)
    distances = cdist(wanted, np.column_stack([plots.real, plots.imag]), "sqeuclidean")
    places = np.zeros(len(graph), complex)
    for home, plot in zip(homes, plots[linear_sum_assignment(distances)[1]], strict=True):
        radius = (0, 0, 0.4, 0.47, 0.56, 0.66)[min(len(home), 5)] / math.sqrt(len(homes))
        around = np.exp(2j * math.pi * np.arange(len(home)) / len(home))
        places[home] = ASPECT * plot.real + 1j * plot.imag + radius * around
    return np.column_stack([places.real, places.imag])


@lru_cache(maxsize=4)
def _streets(setup: Setup) -> tuple[Canvas, Floats]:
    graph = Simulation(setup.world, setup.arm.policy).contact_graph()
    places = _layout(graph)

    def draw(axes: Axes) -> None:
        for at_home, alpha, width in ((False, 0.08, 0.2), (True, 1.0, 0.6)):
            lines = [
                places[[one, other]]
                for one, other, layer in graph.edges(data="layer")
                if (layer == "household") == at_home
            ]
            axes.add_collection(LineCollection(lines, color=GREY, alpha=alpha, lw=width))
        axes.set(xlim=(-1.08 * ASPECT, 1.08 * ASPECT), ylim=(-1.08, 1.08))
        axes.set_axis_off()
        keys = [Line2D([], [], ls="", marker="o", color=c) for c in STATE_COLOURS.values()]
        keys += [
            Line2D([], [], ls="", marker="o", mfc="none", mec=c) for c in RING_COLOURS.values()
        ]
        labels = [*STATE_COLOURS, *RING_COLOURS]
        axes.figure.legend(
            keys,
            labels,
            loc="outside lower center",
            ncols=3,
            borderpad=0,
            fontsize=7,
            handletextpad=0,
        )

    return Canvas.of(draw), places


def draw_town(setup: Setup, simulation: Simulation) -> tuple[Canvas, str, str]:
    """The contacts, the people as they are now, and a count of the traced."""
    (canvas, places), people = _streets(setup), simulation.people()
    size = 130 / math.sqrt(len(people))
    held = people["place"] == "quarantine"
    rings = dict(zip(RING_COLOURS.values(), (held, people["traced"] & ~held), strict=True))
    layers = [(who, colour, 1.5 * size) for colour, who in reversed(rings.items())]
    layers += [(people["state"] == state, colour, size) for state, colour in STATE_COLOURS.items()]
    marks = "".join(
        canvas.dots(places[who, 0], places[who, 1], colour, across)
        for who, colour, across in layers
    )
    return canvas, marks, f"{people['traced'].sum():,} traced so far, {held.sum():,} in quarantine"
