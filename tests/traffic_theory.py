"""A plain second version of the traffic model, in which each packet carries its arrival time."""

import collections
import itertools

import numpy as np
import theory
from scipy import optimize, sparse


def choices(protocol, scenario, gains):
    """For each slot, each choice in the action order, as transfers (kind, user, rate)."""
    users = range(scenario.users)
    tables = [
        table[0] for table in theory.offers(protocol.removeprefix("traffic-"), scenario, gains)
    ]
    if protocol == "traffic-odba":
        (ul, dl), count = tables, scenario.users
        uplink = [[("ul_direct", m, ul[m, 0])] for m in users]
        uplink += [[("ul_in", m, ul[count + m, 1])] for m in users] + [[("ul_out", 0, ul[-1, 2])]]
        downlink = [[("dl_direct", m, dl[m, 0])] for m in users]
        downlink += [[("dl_out", m, dl[count + m, 4])] for m in users]
        return [uplink, downlink + [[("dl_in", m, dl[-1, 3])] for m in users]]
    (table,), pairs = tables, list(itertools.permutations(users, 2))
    t1 = [
        [("ul_in", m, r[1]), ("dl_direct", k, r[0])]
        for (m, k), r in zip(pairs, table, strict=False)
    ]
    t2_rows = zip(pairs, table[len(pairs) :], strict=False)
    t2 = [[("ul_direct", m, r[0]), ("dl_out", k, r[4])] for (m, k), r in t2_rows]
    return [
        [*t1, *t2, [("ul_out", 0, table[-2, 2])], *([("dl_in", k, table[-1, 3])] for k in users)]
    ]


def transferred(scenario, queues, transfers):
    """The queues (users, 4) after these transfers, and the bits delivered (users, 2)."""
    queues, delivered = np.array(queues, dtype=float), np.zeros((scenario.users, 2))
    for kind, user, rate in transfers:
        way = int(kind.startswith("dl"))
        relay, source = queues[:, way], queues[:, 2 + way]
        if kind.endswith("direct"):
            delivered[user, way] = min(rate, source[user])
            source[user] -= delivered[user, way]
        elif kind.endswith("in"):
            space = (scenario.ul_buffer, scenario.dl_buffer)[way] - relay.sum()
            bits = max(min(rate, source[user], space), 0)
            source[user], relay[user] = source[user] - bits, relay[user] + bits
        elif way:
            delivered[user, 1] = min(rate, relay[user])
            relay[user] -= delivered[user, 1]
        elif relay.any():
            delivered[:, 0] = relay * min(rate / relay.sum(), 1)
            relay -= delivered[:, 0]
    return queues, delivered


class TaggedNetwork:
    """Follows an environment's gains, actions and arrivals, and keeps its own books."""

    def __init__(self, protocol, scenario):
        self.protocol, self.scenario, self.frame = protocol, scenario, 0
        self.queues = np.zeros((scenario.users, 4))
        self.arrived, self.delivered, self.dropped = np.zeros((3, scenario.users, 2))
        self.packets = collections.defaultdict(collections.deque)  # by flow: [frame, bits left]
        self.departures = []  # (frame, user, way, delay, bits)

    def step(self, gains, action, arrivals):
        self.frame += 1
        slots = choices(self.protocol, self.scenario, gains)
        transfers = [
            t for slot, n in zip(slots, np.atleast_1d(action), strict=True) for t in slot[n]
        ]
        self.queues, delivered = transferred(self.scenario, self.queues, transfers)
        admitted = np.minimum(arrivals, self.scenario.source_buffer - self.queues[:, 2:])
        self.queues[:, 2:] += admitted
        for flow in np.ndindex(delivered.shape):
            self._deliver(flow, delivered[flow])
            if admitted[flow] > 0:
                self.packets[flow].append([self.frame, admitted[flow]])
        self.arrived += arrivals
        self.delivered += delivered
        self.dropped += arrivals - admitted
        cost = self.queues.sum() + self.scenario.drop_penalty * (arrivals - admitted).sum()
        return -cost / self.scenario.arrivals.sum()

    def _deliver(self, flow, bits):
        line = self.packets[flow]
        while bits > 1e-12 and line:
            part = min(bits, line[0][1])
            self.departures.append((self.frame, *flow, self.frame - line[0][0], part))
            bits, line[0][1] = bits - part, line[0][1] - part
            if line[0][1] <= 1e-12:
                line.popleft()


def linear_program_headroom(protocol, scenario, gains):
    """The variables are each choice's share of each frame, the relayed flows, and the factor."""
    users, slots = scenario.users, [s for row in gains for s in choices(protocol, scenario, row)]
    kinds = ("ul_direct", "ul_in", "dl_direct", "dl_in", "dl_out", "ul_out")
    count = sum(map(len, slots))
    limits = sparse.lil_array((5 * users + 1, count + 2 * users + 1))
    one_choice = sparse.lil_array((len(slots), limits.shape[1]))
    every_choice = ((n, choice) for n, slot in enumerate(slots) for choice in slot)
    for column, (slot, transfers) in enumerate(every_choice):
        one_choice[slot, column] = 1
        for kind, user, rate in transfers:
            limits[kinds.index(kind) * users + user, column] = -rate / len(gains)
    for user in range(users):
        ul, dl = count + user, count + users + user
        limits[user, [ul, -1]] = -1, scenario.arrivals[user, 0]
        limits[2 * users + user, [dl, -1]] = -1, scenario.arrivals[user, 1]
        limits[[users + user, 5 * users], ul] = 1
        limits[[3 * users + user, 4 * users + user], dl] = 1
    objective = -np.eye(1, limits.shape[1], limits.shape[1] - 1)[0]
    zeros, ones = np.zeros(limits.shape[0]), np.ones(len(slots))
    return -optimize.linprog(objective, limits, zeros, one_choice, ones).fun
