"""The loops over a stage's nodes, states and outcomes, apart from LP solves. Numba compiles them.

Cuts and states come as the `terms` and `counts` of a `Ragged`.
"""

import numpy as np

from derscen.arrays import Flags, Floats, Ints
from derscen.lp.jit import compiled


@compiled
def draw(probabilities: Floats, rows: Ints, uniforms: Floats) -> Ints:
    """Turn each uniform draw into a category, using its row of `probabilities`."""
    drawn = np.empty(len(rows), np.int64)
    for path in range(len(rows)):
        chances, total = probabilities[rows[path]], 0.0
        for chance in chances:
            total += chance
        left = uniforms[path] * total
        for category in range(len(chances)):
            if chances[category] > 0:
                drawn[path] = category
                left -= chances[category]
                if left < 0:
                    break
    return drawn


@compiled
def arrive(
    states: Floats, matrices: Floats, shifts: Floats, node_shifts: Floats, branches: Ints, points: Floats
) -> None:
    """Fill `points` with the LP parameters of each branch. A branch is a state, a node and an outcome."""
    new, old = matrices.shape[1:]
    controlled = points.shape[1] - new
    for index in range(len(points)):
        state, node, outcome = branches[0, index], branches[1, index], branches[2, index]
        matrix = outcome if len(matrices) > 1 else 0
        for term in range(controlled):
            points[index, term] = states[state, term]
        for term in range(new):
            value = shifts[outcome, term] + (node_shifts[node, outcome, term] if len(node_shifts) else 0.0)
            for before in range(old):
                value += matrices[matrix, term, before] * states[state, controlled + before]
            points[index, controlled + term] = value


@compiled
def branch(is_wanted: Flags, outcome_count: int) -> Ints:
    """List the branches for every outcome at each wanted node (a row) and state (a column).

    Consecutive branches are similar, so that each LP needs few pivots after the one before.
    """
    count = 0
    for wanted in is_wanted.flat:
        count += outcome_count if wanted else 0
    branches, index = np.empty((3, count), np.int64), 0
    for node in range(is_wanted.shape[0]):
        is_rising = True
        for state in range(is_wanted.shape[1]):
            if is_wanted[node, state]:
                for step in range(outcome_count):
                    branches[0, index], branches[1, index] = state, node
                    branches[2, index] = step if is_rising else outcome_count - 1 - step
                    index += 1
                is_rising = not is_rising
    return branches


@compiled
def add_tangents(
    states: Floats,
    matrices: Floats,
    branches: Ints,
    values: Floats,
    slopes: Floats,
    weights: Floats,
    groups: Ints,
    cuts: Floats,
) -> None:
    """Add each branch's weighted tangent, with respect to the incoming state, to `cuts[group, state]`."""
    new, old = matrices.shape[1:]
    controlled = slopes.shape[1] - new
    for index in range(len(values)):
        state, outcome = branches[0, index], branches[2, index]
        group, matrix, weight = groups[index], outcome if len(matrices) > 1 else 0, weights[outcome]
        intercept = values[index]
        for term in range(controlled + old):
            slope = slopes[index, term] if term < controlled else 0.0
            if term >= controlled:  # the chain rule carries it back through the outcome's map
                for after in range(new):
                    slope += slopes[index, controlled + after] * matrices[matrix, after, term - controlled]
            cuts[group, state, term] += weight * slope
            intercept -= slope * states[state, term]
        cuts[group, state, controlled + old] += weight * intercept


@compiled
def _fill_heights(cuts: Floats, count: int, state: Floats, heights: Floats) -> None:
    intercepts = cuts[len(state)]
    for cut in range(count):
        heights[cut] = intercepts[cut]
    for term in range(len(state)):
        slopes, value = cuts[term], state[term]
        for cut in range(count):
            heights[cut] += slopes[cut] * value


@compiled
def _height(cut: Floats, state: Floats) -> float:
    height = cut[len(state)]
    for term in range(len(state)):
        height += cut[term] * state[term]
    return height


@compiled
def heights_at(cuts: Floats, counts: Ints, floor: float, nodes: Ints, states: Floats) -> Floats:
    """Return the future cost at each state, as predicted by the cuts of that state's node."""
    found, heights = np.empty(len(nodes)), np.empty(cuts.shape[2])
    for index in range(len(nodes)):
        _fill_heights(cuts[nodes[index]], counts[nodes[index]], states[index], heights)
        highest = floor
        for cut in range(counts[nodes[index]]):
            highest = max(highest, heights[cut])
        found[index] = highest
    return found


@compiled
def add_improving(
    cuts: Floats, counts: Ints, floor: float, min_gain: float, offered: Floats, states: Floats
) -> Floats:
    """Add each `offered[node, state]` that raises its node's cuts at its state.

    Returns how far each one did, and zero for those that were not added.
    """
    rises, heights = np.empty(offered.shape[:2]), np.empty(cuts.shape[2])
    for node in range(len(offered)):
        held = counts[node]
        for state in range(len(states)):
            _fill_heights(cuts[node], counts[node], states[state], heights)
            before, height = floor, _height(offered[node, state], states[state])
            for cut in range(held):
                before = max(before, heights[cut])
            known = before
            for cut in range(held, counts[node]):
                known = max(known, heights[cut])
            rises[node, state] = 0.0
            if height > known + min_gain:
                rises[node, state] = height - before
                for term in range(offered.shape[2]):
                    cuts[node, term, counts[node]] = offered[node, state, term]
                counts[node] += 1
    return rises


@compiled
def append(terms: Floats, counts: Ints, nodes: Ints, rows: Floats) -> None:
    for index in range(len(nodes)):
        for term in range(rows.shape[1]):
            terms[nodes[index], term, counts[nodes[index]]] = rows[index, term]
        counts[nodes[index]] += 1


@compiled
def record(
    cuts: Floats,
    cut_counts: Ints,
    visits: Floats,
    visit_counts: Ints,
    min_gain: float,
    nodes: Ints,
    new_cuts: Floats,
    states: Floats,
) -> None:
    """Store new cuts, except duplicates, and record a visit to each cut's state.

    A visit holds the state, the index of the highest cut there, and that cut's value.
    """
    size = states.shape[1]
    heights = np.empty(max(cuts.shape[2], visits.shape[2]))
    for index in range(len(nodes)):
        node, cut, state = nodes[index], new_cuts[index], states[index]
        own, count, visited = visits[node], cut_counts[node], visit_counts[node]
        _fill_heights(cuts[node], count, state, heights)
        highest, height = 0, -np.inf
        for known in range(count):
            if heights[known] > height:
                highest, height = known, heights[known]
        if _height(cut, state) > height + min_gain:
            highest, height = count, _height(cut, state)
            for term in range(size + 1):
                cuts[node, term, count] = cut[term]
            cut_counts[node] += 1
            for visit in range(visited):
                heights[visit] = cut[size]
            for term in range(size):
                values, slope = own[term], cut[term]
                for visit in range(visited):
                    heights[visit] += slope * values[visit]
            for visit in range(visited):
                if heights[visit] > own[size + 1, visit]:
                    own[size, visit], own[size + 1, visit] = count, heights[visit]
        for term in range(size):
            own[term, visited] = state[term]
        own[size, visited], own[size + 1, visited] = highest, height
        visit_counts[node] += 1


@compiled
def keep_highest(cuts: Floats, cut_counts: Ints, visits: Floats, visit_counts: Ints) -> None:
    """Drop, in place, every cut that is not the highest at any visited state."""
    is_highest = np.empty(cuts.shape[2], np.bool_)
    for node in range(len(cuts)):
        for cut in range(cut_counts[node]):
            is_highest[cut] = False
        for visit in range(visit_counts[node]):
            is_highest[int(visits[node, visits.shape[1] - 2, visit])] = True
        kept = 0
        for cut in range(cut_counts[node]):
            if is_highest[cut]:
                for term in range(cuts.shape[1]):
                    cuts[node, term, kept] = cuts[node, term, cut]
                kept += 1
        cut_counts[node] = kept


@compiled
def distinct_rows(rows: Floats, order: Ints) -> tuple[Floats, Ints]:
    """Return the distinct rows, and each row's index among them. `order` must sort the rows."""
    distinct, places, count = np.empty(rows.shape), np.empty(len(rows), np.int64), 0
    for row in order:
        is_new = count == 0
        for term in range(rows.shape[1]):
            distinct[count, term] = rows[row, term]
            is_new = is_new or distinct[count - 1, term] != rows[row, term]
        count += is_new
        places[row] = count - 1
    return distinct[:count], places
