// The state of an image: many states, and one table whose cost depends on the distance between two states, and is
// constant from REACH on. A team takes a site, and a lane holds the states lane, lane + TEAM, ..., TURNS of them.
#import shared/math
#import shared/threads/$threads
#import shared/pairs/wiring/$wiring
#import $constants

// Each site's unary costs, by rank.
@group(0) @binding(2) var<storage, read> fields: array<f32>;
// Log beliefs, of which a site's largest is 0.
@group(0) @binding(3) var<storage, read_write> beliefs: array<f32>;
// The table by distance: its costs if WEIGHTED, and else their weights. Then REACH again, each edge's weight if
// WEIGHTED, and each site's strength.
@group(0) @binding(9) var<storage, read> terms: array<f32>;
const FIRST_WEIGHT = REACH + 2u;
// A vector for each slot, of weights between the table's least and 1.
@group(0) @binding(10) var<storage, read_write> messages: array<f32>;
// The log of the product of each site's messages, by rank. It spares a sweep from reading those that it replaces.
@group(0) @binding(12) var<storage, read_write> sums: array<f32>;

alias LaneValues = array<f32, TURNS>;

fn has_state(lane: u32, turn: u32) -> bool {
    return lane + turn * TEAM < STATES;
}

// Where a lane's state lies in some vector of a buffer. A lane with no state may still read there.
fn word_of(vector: u32, lane: u32, turn: u32) -> u32 {
    return STATES * vector + min(lane + turn * TEAM, STATES - 1u);
}

// All teams go through LARGEST_DEGREE links. On one that a site lacks, its lanes are idle.
fn lane_on(link: Link, lane: u32) -> u32 {
    return select(lane, IDLE_LANE, link.neighbour == NONE);
}

// The message in a slot, with 1 where the lane has no state.
fn held_message(slot: u32, lane: u32) -> LaneValues {
    var message: LaneValues;
    #each message[TURN] = select(1.0, messages[word_of(slot, lane, TURNu)], has_state(lane, TURNu));
    return message;
}

fn set_message(slot: u32, lane: u32, message: LaneValues) {
    #each if has_state(lane, TURNu) { messages[word_of(slot, lane, TURNu)] = message[TURN]; }
}

// A site's log belief, with LOWEST where the lane has no state.
fn log_belief_of(variable: u32, lane: u32) -> LaneValues {
    var logs: LaneValues;
    #each logs[TURN] = select(LOWEST, beliefs[word_of(variable, lane, TURNu)], has_state(lane, TURNu));
    return logs;
}

fn largest(values: LaneValues) -> f32 {
    var top = LOWEST;
    #each top = max(top, values[TURN]);
    return team_max(top);
}

fn total_of(values: LaneValues) -> f32 {
    var total = 0.0;
    #each total += values[TURN];
    // An idle team's total is 0, and is divided by.
    return max(team_sum(total), 1e-30);
}

// Stores a log belief, shifted so that its largest entry is 0, and the sum of the site's log messages.
fn set_site(variable: u32, lane: u32, logs: LaneValues, sum: LaneValues) {
    let top = largest(logs);
    let rank = rank_of(variable);
    #each if has_state(lane, TURNu) { beliefs[word_of(variable, lane, TURNu)] = logs[TURN] - top; sums[word_of(rank, lane, TURNu)] = sum[TURN]; }
}

// The product of a site's messages. It moves into `logs` before it could underflow, and after the last link.
struct Product {
    logs: LaneValues,
    weights: LaneValues,
}

fn with_message(so_far: Product, link_number: u32, message: LaneValues) -> Product {
    var product = so_far;
    let is_fresh = link_number % LINKS_PER_LOG == 0u;
    #each product.weights[TURN] = select(product.weights[TURN], 1.0, is_fresh) * message[TURN];
    if (link_number + 1u) % LINKS_PER_LOG == 0u || link_number + 1u == LARGEST_DEGREE {
        #each product.logs[TURN] += log_of_ratio(product.weights[TURN], 1.0);
    }
    return product;
}
