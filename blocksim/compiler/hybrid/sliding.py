"""Lets chattering switches slide, as Filippov and Utkin defined it.

When both sides of a switch drive its input back to it, the motion is the blend of the two sides that keeps
the input still. Dry friction sticks in this way, and a sliding-mode controller follows its surface. A switch
that has been made able to do so is a *slider*, and its *share* is the weight of its upper side.

The shares of all sliders are the unknowns of one algebraic loop, whose residuals are their inputs' rates. At
each event the kernel solves the same problem within the shares' bounds, to decide which sliders are held.
While one is held, its input reads exactly zero, and the kernel projects the states back onto its surface.

A switch that acts on its input through two integrations (relative degree 2) is held once its oscillation has
died out. So is a *contact*: a jump that repeats ever faster, as a ball's bounce does, goes over into a force
along the same direction, and its share is that force.
"""

from __future__ import annotations

import dataclasses
import functools
import operator
from collections.abc import Collection, Sequence
from typing import NamedTuple

from blocksim.compiler.callees import Loop
from blocksim.compiler.dynamics import Dynamics, Slider
from blocksim.compiler.graph import Graph, Node, Rewriter
from blocksim.compiler.products import product_of, written_out
from blocksim.compiler.tracing.signals import Term, choose, nodes_of
from blocksim.compiler.tracing.tunables import middles_of

from .blending import Blend, Sides

CELLS = ("held", "free", "pin", "leaving", "above", "gain", "offset", "arriving", "rest")
"""Each slider's cells, which lie side by side in memory. The kernel sets all but the last."""
(
    HELD,  # 1 while it slides.
    FREE,  # 1 if it is held and its share is solved for. Else the share is PIN.
    PIN,  # The share at the last event.
    LEAVING,  # 1 or -1 from when it lets go to that side, until its input is clear of the surface.
    ABOVE,  # For a floor or a table, the value on the upper side of the boundary in hand.
    GAIN,  # How much the input's rate differs between the two sides.
    OFFSET,  # The input's distance from the surface at the end of the last step.
    ARRIVING,  # 1 during an event that its guard set off.
    REST,  # At relative degree 2, the height of an arc that counts as rest.
) = range(len(CELLS))

# A share may pass its bounds by this much, so that a push exactly equal to the friction does not slip.
_SHARE_SLACK = 1e-10
# Where a limit in the loop makes the rate deaf to the share, this slope still gives a root, far out of
# bounds.
_LEAK = 1e-12


class Request(NamedTuple):
    """Asks for a slider. `switch` is a `sign`, `floor` or `segment` node of the diagram's own dynamics.

    For a contact, `jumpers` are the states that its bounce changes. `modes` gives the mode in which the
    switch, and those that cross with it, are between bounces. `bouncing` gives the values of switches and
    cells with which the jumps make a bounce.
    """

    switch: Node
    jumpers: tuple[int, ...] = ()
    modes: tuple[tuple[Node, float], ...] = ()
    bouncing: tuple[tuple[Node, float], ...] = ()


class CannotSlide(Exception):
    """The switch does not act on its own input."""


def unsigned(graph: Graph, node: Node) -> Node:
    """The node without a minus sign before it, such as a rewritten switch may have gained."""
    return graph.nodes[node][1][0] if graph.op(node) == "neg" else node


def acceleration_cell(graph: Graph, switch: Node) -> Node:
    """About what a contact's force does to its gap at a share of 1. It only scales the share."""
    return graph.cell("acceleration", switch)


def with_sliding(graph: Graph, dynamics: Dynamics, requests: Sequence[Request]) -> Dynamics:
    """The same dynamics, with these switches able to slide. Raises CannotSlide.

    A switch whose input reads another's blended value, and has no say in it, is solved after that one.
    """
    dynamics = _in_scalars_after(graph, dynamics, requests)
    waiting, dynamics = list(requests), _with_contact_forces(graph, dynamics, requests)
    while waiting:
        drafts = [_Draft(graph, dynamics, request) for request in waiting]
        ready = [draft for draft in drafts if not any(draft.only_reads(other) for other in drafts)] or drafts
        dynamics = _slide_together(graph, dynamics, ready)
        waiting = [draft.request for draft in drafts if draft not in ready]
    return dynamics


def relative_degree(graph: Graph, dynamics: Dynamics, request: Request) -> int:
    """Through how many integrations a switch acts on its own input: 1, 2, or 0 for any other case."""
    dynamics = _in_scalars_after(graph, dynamics, [request])
    try:
        return (
            1 if _Draft(graph, _with_contact_forces(graph, dynamics, [request]), request).speed is None else 2
        )
    except CannotSlide:
        return 0


def _in_scalars_after(graph: Graph, dynamics: Dynamics, requests: Sequence[Request]) -> Dynamics:
    """Writes out the products that these switches feed, since it matters which of their weights are zero."""
    fed = {unsigned(graph, dynamics.switches[request.switch]) for request in requests}
    # A node comes after its arguments.
    for node in range(min(fed, default=len(graph.nodes)), len(graph.nodes)):
        if not fed.isdisjoint(graph.nodes[node][1]):
            fed.add(node)
    if not any(product_of(graph, node) for node in fed):
        return dynamics
    return dynamics.rewritten(
        Rewriter(graph, lambda graph, old, node: written_out(graph, node) if old in fed else node)
    )


def _cell(graph: Graph, request: Request, index: int) -> Term:
    return Term(graph, graph.cell("slide", request.switch, CELLS[index]))


def _share(graph: Graph, request: Request) -> Term:
    return Term(graph, graph.symbol("share", request.switch))


def _with_contact_forces(graph: Graph, dynamics: Dynamics, requests: Sequence[Request]) -> Dynamics:
    rates = list(dynamics.derivatives)
    for request in (request for request in requests if request.jumpers):
        force = choose(_cell(graph, request, HELD), _share(graph, request), 0.0)
        force *= Term(graph, acceleration_cell(graph, request.switch))
        for state, direction in _bounce_direction(graph, dynamics, request).items():
            rates[state] = (Term(graph, rates[state]) + force * direction).node
    return dataclasses.replace(dynamics, derivatives=rates)


def _bounce_direction(graph: Graph, dynamics: Dynamics, request: Request) -> dict[int, Term]:
    """The change that a bounce would make to each state, for a unit speed of approach.

    It is the slope of the jump along the gradient of that speed, so it turns with a curved or a second wall.
    """
    from blocksim.compiler.derivatives import jacobian, rate_of

    switch, on_the_arc = (
        unsigned(graph, dynamics.switches[request.switch]),
        _fixing(graph, dynamics, request.modes),
    )
    (gap,) = on_the_arc(graph.nodes[switch][1])
    (speed,) = on_the_arc([rate_of(graph, gap, dynamics.derivatives)])
    states, jumps = [graph.state(index) for index in request.jumpers], dict(dynamics.jumps)
    landed = _fixing(graph, dynamics, request.bouncing)([jumps[state] for state in states])
    changes = [graph.make("sub", after, state) for after, state in zip(landed, states)]
    normal = {column: Term(graph, slope) for (_, column), slope in jacobian(graph, [speed], states).items()}
    if not normal:
        raise CannotSlide
    scale = -dict(request.modes)[request.switch] / functools.reduce(
        operator.add, (n * n for n in normal.values())
    )
    direction: dict[int, Term] = {}
    for (row, column), slope in jacobian(graph, changes, states).items():
        if column in normal:
            state = request.jumpers[row]
            direction[state] = Term(graph, slope) * normal[column] * scale + direction.get(state, 0.0)
    return direction


def _fixing(graph: Graph, dynamics: Dynamics, values: Sequence[tuple[Node, float]]) -> Rewriter:
    """Gives some of the diagram's own switches, corners and cells these modes or values."""
    modes = {unsigned(graph, dynamics.switches.get(node, node)): value for node, value in values}
    return Rewriter(graph, functools.partial(_in_mode, modes))


class _Draft:
    """One slider, as the equations stand before it is put in."""

    def __init__(self, graph: Graph, dynamics: Dynamics, request: Request) -> None:
        from blocksim.compiler.derivatives import rate_of

        self.graph, self.request = graph, request
        self.switch = switch = unsigned(graph, dynamics.switches[request.switch])
        if graph.op(switch) != graph.op(request.switch):
            raise CannotSlide
        graph.owner = graph.owners[switch]
        self.symbol, self.position = graph.symbol("switch", request.switch), graph.nodes[switch][1][0]
        self.boundary = self._boundary(self.cell(ABOVE))
        self.masks = {self.position: self.boundary}
        op, args, _ = graph.nodes[self.position]
        if op == "sub":
            self.masks[graph.make("sub", *args[::-1])] = graph.make("neg", self.boundary)
        # What the share acts through: the switch, or a contact's force.
        self.actor = _share(graph, request).node if request.jumpers else switch
        on_the_arc = _fixing(graph, dynamics, request.modes)
        (self.distance,) = on_the_arc([self.position])
        (self.rate,) = on_the_arc([rate_of(graph, self.distance, dynamics.derivatives)])
        (speed,) = graph.substitute([self.rate], {switch: switch} | self.masks)
        self.speed: Node | None = None
        if self.actor not in graph.order([speed]):
            self.speed, self.rate = speed, rate_of(graph, speed, dynamics.derivatives)
            if self.actor not in graph.order([self.rate]):
                raise CannotSlide
            self.masks[unsigned(graph, speed)] = graph.zero
        if request.jumpers and self.speed is not None and dict(request.modes)[request.switch] > 0:
            # The kernel takes a contact's free side to be the lower one.
            self.distance, self.speed, self.rate = (
                graph.make("neg", n) for n in (self.distance, self.speed, self.rate)
            )
        self._reads, self._loop = set(graph.order([self.position])), set(graph.order([self.rate]))

    def cell(self, index: int) -> Term:
        return _cell(self.graph, self.request, index)

    def tie_follower(self, rates: Sequence[Node], switches: Collection[Node]) -> None:
        """If the input is a signal less a state that the switch drives, that state reads as the signal.

        So a rate limiter that follows is exact between the ends of a step too.
        """
        graph = self.graph
        op, args, _ = graph.nodes[self.position]
        for state, leader in (args, args[::-1]) if op == "sub" and self.boundary == graph.zero else ():
            is_driven = graph.op(state) == "state" and self.actor in graph.order(
                [rates[graph.nodes[state][2]]]
            )
            if is_driven and self.speed is None and {state, *switches}.isdisjoint(graph.order([leader])):
                self.masks[state] = leader
                return

    def only_reads(self, other: _Draft) -> bool:
        return other.switch in self._reads and self.actor not in other._loop

    def _boundary(self, above: Term) -> Node:
        """The input at which the switch changes to the value `above`."""
        op, _, knots = self.graph.nodes[self.switch]
        if op == "segment":
            return (above - 1).read(knots).node
        return self.graph.zero if op == "sign" else above.node

    def sides(self) -> Sides:
        graph, leaving = self.graph, self.cell(LEAVING)
        is_sign = graph.op(self.switch) == "sign"
        lower, upper = nodes_of(graph, [-1.0, 1.0] if is_sign else [self.cell(ABOVE) - 1, self.cell(ABOVE)])
        plain = graph.symbol("plain", self.request.switch)
        side = graph.make("select", graph.make("gt", leaving.node), upper, lower)
        unheld = graph.make("select", leaving.node, side, plain)
        return Sides(lower, upper, unheld, plain, self.cell(HELD).node, _share(graph, self.request).node)

    def slider(self, rates: Sequence[Node], plain: Node) -> Slider:
        graph, position = self.graph, Term(self.graph, self.position)
        op, _, knots = graph.nodes[self.switch]
        if op == "segment":
            nearest = position.segment(middles_of(graph, knots))
        else:
            nearest = (position + 0.5).whole() if op == "floor" else Term(graph, graph.one)
        surfaces = [graph.make("sub", self.distance, self._boundary(nearest))]
        surfaces += [] if self.speed is None else [self.speed]
        acted_on = {self.actor}
        for node in graph.order(rates):
            if not acted_on.isdisjoint(graph.nodes[node][1]):
                acted_on.add(node)
        driven = frozenset(state for state, rate in enumerate(rates) if rate in acted_on)
        share = _share(graph, self.request).node
        return Slider(
            self.request.switch,
            bool(self.request.jumpers),
            surfaces,
            nearest.node,
            driven,
            plain,
            self.rate,
            share,
        )


def _in_mode(modes: dict[Node, float], graph: Graph, old: Node, node: Node) -> Node:
    """A rule for `Rewriter` that fixes some switches and corners in the given modes."""
    if old not in modes:
        return node
    op, args, _ = graph.nodes[old]
    if op == "abs":
        return graph.make("mul", graph.const(modes[old]), args[0])
    return args[(modes[old] > 0) != (op == "max")] if op in ("min", "max") else graph.const(modes[old])


def _slide_together(graph: Graph, dynamics: Dynamics, drafts: Sequence[_Draft]) -> Dynamics:
    by_switch, first = {draft.switch: draft for draft in drafts}, len(dynamics.sliders)
    plains: dict[Node, Node] = {}
    for draft in drafts:
        draft.tie_follower(dynamics.derivatives, by_switch)

    def mask(graph: Graph, old: Node, node: Node) -> Node:
        if old in by_switch:
            plains[old] = node
            return node if by_switch[old].request.jumpers else by_switch[old].symbol
        for draft in drafts:
            if old in draft.masks and graph.value(old) is None:
                node = graph.make("select", draft.cell(HELD).node, draft.masks[old], node)
        return node

    masked = Rewriter(graph, mask)
    masked(list(by_switch))
    sliders = [draft.slider(dynamics.derivatives, graph.zero) for draft in drafts]
    dynamics = dataclasses.replace(dynamics, sliders=[*dynamics.sliders, *sliders]).rewritten(masked)
    level = dynamics.sliders[first - 1].level + 1 if first else 0
    sliders = [
        each._replace(plain=plains[draft.switch], level=level)
        for each, draft in zip(dynamics.sliders[first:], drafts)
    ]
    dynamics = dataclasses.replace(dynamics, sliders=[*dynamics.sliders[:first], *sliders])
    for index, draft in enumerate(drafts, first):
        if not draft.request.jumpers:
            rate, wires = dynamics.sliders[index].rate, set(dynamics.wires)
            blend = Blend(graph, draft.symbol, draft.sides(), rate, dynamics.derivatives, wires)
            dynamics = dynamics.rewritten(blend.values, blend.stored, blend.switches)
    return _with_shares_solved(graph, dynamics, drafts, first)


def _with_shares_solved(graph: Graph, dynamics: Dynamics, drafts: Sequence[_Draft], first: int) -> Dynamics:
    """Binds the symbols that stand for each slider's plain switch and its share."""
    sliders = dynamics.sliders[first:]
    plains: dict[Node, Node] = {}
    # A switch's node comes after any that its input reads.
    for draft, slider in sorted(zip(drafts, sliders), key=lambda pair: pair[0].switch):
        (plains[draft.sides().plain],) = graph.substitute([slider.plain], dict(plains))
    dynamics = dynamics.rewritten(lambda roots: graph.substitute(roots, plains))
    shares = [_share(graph, draft.request) for draft in drafts]
    residuals = []
    for draft, slider, share in zip(drafts, dynamics.sliders[first:], shares):
        free, change = draft.cell(FREE), share - draft.cell(PIN)
        pull = Term(graph, slider.rate) * choose(free, -1 / draft.cell(GAIN), 0.0)
        residuals.append(choose(free, pull + _LEAK * change, change).node)
    solved, limits = {}, []
    for draft, share, root in zip(drafts, shares, _roots(graph, drafts, residuals)):
        free = draft.cell(FREE)
        solved[share.node] = choose(free, root, draft.cell(PIN)).node
        bounds = [root] if draft.request.jumpers else [root, 1 - root]
        limits += [(draft.request.switch, choose(free, bound + _SHARE_SLACK, 1.0).node) for bound in bounds]
    rates = {_unscaled(graph, each.rate): draft for draft, each in zip(drafts, dynamics.sliders[first:])}

    def bind(graph: Graph, old: Node, node: Node) -> Node:
        # What the share zeroes reads exactly zero, so that no state creeps by rounding.
        if old in rates:
            return graph.make("select", rates[old].cell(FREE).node, graph.zero, solved.get(old, node))
        return solved.get(old, node)

    dynamics = dynamics.rewritten(Rewriter(graph, bind))
    for draft, slider in zip(drafts, dynamics.sliders[first:]):
        # A switch that is leaving must go on doing so, and one that others hold must stay held by them.
        rate, leaving = Term(graph, slider.rate), draft.cell(LEAVING)
        limits.append((slider.origin, choose(leaving, leaving * rate, 1.0).node))
        if len(drafts) > 1:
            is_pinned, room = draft.cell(HELD) - draft.cell(FREE), _SHARE_SLACK * draft.cell(GAIN)
            limits += [(slider.origin, choose(is_pinned, room + side * rate, 1.0).node) for side in (1, -1)]
    watched = [*dynamics.watched, *(slider.plain for slider in dynamics.sliders[first:])]
    return dataclasses.replace(
        dynamics, limits=[*dynamics.limits, *limits], watched=watched, settles_twice=True
    )


def _unscaled(graph: Graph, node: Node) -> Node:
    """The node without the constant factors before it."""
    while True:
        op, args, _ = graph.nodes[node]
        others = [arg for arg in args if graph.value(arg) is None]
        if op not in ("neg", "mul") or len(others) != 1:
            return node
        (node,) = others


def _roots(graph: Graph, drafts: Sequence[_Draft], residuals: list[Node]) -> list[Term]:
    """The shares that zero the residuals. Each unknown is 1 + share, to allow a relative tolerance."""
    body, shares = Graph(), [_share(graph, draft.request).node for draft in drafts]
    inside = {share: body.make("sub", body.state(index), body.one) for index, share in enumerate(shares)}
    given: list[Node] = []

    def imported(node: Node) -> Node:
        if node not in inside:
            value = graph.value(node)
            given.extend([node] if value is None else [])
            inside[node] = body.state(len(shares) + len(given) - 1) if value is None else body.const(value)
        return inside[node]

    unknown = set(shares)
    for node in graph.order(residuals, dict.fromkeys(shares)):
        op, args, data = graph.nodes[node]
        if not unknown.isdisjoint(args):
            if op in ("before", "rate", "delayed", "delayed_slope"):
                raise CannotSlide
            unknown.add(node)
            inside[node] = body.make(op, *map(imported, args), data=data)
    graph.owner = graph.owners[drafts[0].switch]
    path = [graph.owners[draft.switch] for draft in drafts]
    loop = Loop(path, body, [inside[node] for node in residuals], len(given) + len(shares), is_sliding=True)
    when = sum((draft.cell(FREE) for draft in drafts[1:]), drafts[0].cell(FREE))
    guesses = [(draft.cell(PIN) + 1).node for draft in drafts]
    return [Term(graph, root) - 1 for root in graph.call(loop, when.node, [*given, *guesses])]
