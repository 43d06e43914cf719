// The random numbers of `src/instances/draws.rs`, to within a few roundings of f32. One block of ChaCha8 gives eight.
// `params.key` holds the seed, the two words of the stream, and whether only signs are wanted.
#import shared/params
#import shared/math

const PER_WORD = 1.0 / 4294967296.0;
const PI = 3.14159265358979;

struct Rows {
    a: vec4u,
    b: vec4u,
    c: vec4u,
    d: vec4u,
}

fn rotated(words: vec4u, bits: u32) -> vec4u {
    return (words << vec4u(bits)) | (words >> vec4u(32u - bits));
}

fn half_round(rows: Rows, bits: vec2u) -> Rows {
    let a = rows.a + rows.b;
    let d = rotated(rows.d ^ a, bits.x);
    let c = rows.c + d;
    return Rows(a, rotated(rows.b ^ c, bits.y), c, d);
}

fn mixed_columns(rows: Rows) -> Rows {
    return half_round(half_round(rows, vec2u(16u, 12u)), vec2u(8u, 7u));
}

fn double_round(rows: Rows) -> Rows {
    let first = mixed_columns(rows);
    let second = mixed_columns(Rows(first.a, first.b.yzwx, first.c.zwxy, first.d.wxyz));
    return Rows(second.a, second.b.wxyz, second.c.zwxy, second.d.yzwx);
}

// ln u. Near 1 it goes through 1 - u, which keeps its digits.
fn log_of_uniform(word: u32) -> f32 {
    let rest = (f32(~word) + 0.5) * PER_WORD;
    let z = min(rest / (2.0 - rest), 0.5);
    return select(log_of_ratio((f32(word) + 0.5) * PER_WORD, 1.0), -2.0 * z * atanh_ratio(z * z), word >= 0x80000000u);
}

// The built-in sine may be off by 5e-4. This is Taylor's series, for angles up to a right one.
fn sine(x: f32) -> f32 {
    let s = x * x;
    let high = 1.0 / 362880.0 + s * (s * (1.0 / 6227020800.0) - 1.0 / 39916800.0);
    return x + x * s * (s * (1.0 / 120.0 + s * (s * high - 1.0 / 5040.0)) - 1.0 / 6.0);
}

fn number(words: vec2u) -> f32 {
    let angle = (f32(bitcast<i32>(words.y ^ 0x80000000u)) + 0.5) * (PI * PER_WORD);
    if params.key.w == 1u {
        return params.scale * sign(angle) + params.mean;
    }
    return params.scale * sqrt(-2.0 * log_of_uniform(words.x)) * sine(angle) + params.mean;
}

fn four_numbers(first: vec4u, second: vec4u) -> vec4f {
    return vec4f(number(first.xy), number(first.zw), number(second.xy), number(second.zw));
}

fn numbers_of_block(block: u32) -> mat2x4f {
    let start = Rows(vec4u(0x61707865u, 0x3320646eu, 0x79622d32u, 0x6b206574u), vec4u(params.key.x, 0u, 0u, 0u), vec4u(), vec4u(block, 0u, params.key.yz));
    let end = double_round(double_round(double_round(double_round(start))));
    return mat2x4f(four_numbers(start.a + end.a, start.b + end.b), four_numbers(start.c + end.c, start.d + end.d));
}
