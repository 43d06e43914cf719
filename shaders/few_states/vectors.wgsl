// Vectors of logarithms with a value for each of a few states. A line that starts with `#each` is written out for every
// state, so that no index is a variable and each vector stays in registers.
#import shared/math
#import $constants

// Stands for an infinite cost.
const FORBIDDEN = 1e30;

alias Vector = array<f32, STATES>;
// A vector for each side of a factor, and for each but one.
alias Sides = array<Vector, ARITY>;
alias Others = array<Vector, ARITY - 1u>;

fn without(sides: Sides, side: u32) -> Others {
    var others: Others;
    #each if OTHERu < side { others[OTHER] = sides[OTHER]; } else { others[OTHER] = sides[OTHERu + 1u]; }
    return others;
}

fn largest(values: Vector) -> f32 {
    var top = values[0];
    #each top = max(top, values[STATE]);
    return top;
}

// Shifts a vector so that its largest entry is 0.
fn levelled(values: Vector) -> Vector {
    let top = largest(values);
    var shifted: Vector;
    #each shifted[STATE] = min(values[STATE] - top, 0.0);
    return shifted;
}

// `first` plus a multiple of `second`.
fn plus(first: Vector, multiple: f32, second: Vector) -> Vector {
    var sum: Vector;
    #each sum[STATE] = first[STATE] + multiple * second[STATE];
    return sum;
}

fn minus(first: Vector, second: Vector) -> Vector {
    var difference: Vector;
    // The max keeps a compiler from regrouping the sums that this difference goes into.
    #each difference[STATE] = max(first[STATE] - second[STATE], -3e38);
    return difference;
}

fn magnitude(values: Vector) -> f32 {
    var size = 0.0;
    #each size = max(size, abs(values[STATE]));
    return size;
}

struct Distribution {
    logs: Vector,
    probabilities: Vector,
}

fn normalised(logs: Vector) -> Distribution {
    var own = Distribution(levelled(logs), Vector());
    var total = 0.0;
    #each own.probabilities[STATE] = decay(own.logs[STATE]);
    #each total += own.probabilities[STATE];
    let log_total = log(total);
    #each own.probabilities[STATE] /= total;
    #each own.logs[STATE] -= log_total;
    return own;
}

// The sums from which KL(p || q) = ln E[exp(-δ)] follows, if δ = ln p - ln q + a constant has the mean 0. `top` is the
// largest log of a term of that mean.
fn divergence_sums(log_p: f32, p: f32, delta: f32, top: f32) -> vec2f {
    let other = decay(log_p - delta - top);
    return vec2f(divergence_term(p, other * exp(min(top, 20.0)), delta), other);
}

fn divergence_of_sums(sums: vec2f, top: f32) -> f32 {
    return select(log_one_plus(abs(sums.x)), top + log(max(sums.y, 1.0)), top > 20.0);
}

// KL(p || q), where `deltas` is ln p - ln q up to a constant.
fn divergence(p: Distribution, deltas: Vector) -> f32 {
    var mean = 0.0;
    #each mean += p.probabilities[STATE] * deltas[STATE];
    var top = 0.0;
    #each top = max(top, p.logs[STATE] - (deltas[STATE] - mean));
    var sums = vec2f();
    #each sums += divergence_sums(p.logs[STATE], p.probabilities[STATE], deltas[STATE] - mean, top);
    return divergence_of_sums(sums, top);
}
