// Threefry-4x32 with 13 rounds. `src/threefry.rs` has its twin.

// Mixes two pairs of words, and exchanges their second members for the next round.
fn mixed(words: vec4u, rotations: vec2u) -> vec4u {
    let sums = words.xz + words.yw;
    let seconds = ((words.yw << rotations) | (words.yw >> (vec2u(32u) - rotations))) ^ sums;
    return vec4u(sums.x, seconds.y, sums.y, seconds.x);
}

fn first_rounds(words: vec4u) -> vec4u {
    return mixed(mixed(mixed(mixed(words, vec2u(10u, 26u)), vec2u(11u, 21u)), vec2u(13u, 27u)), vec2u(23u, 5u));
}

fn second_rounds(words: vec4u) -> vec4u {
    return mixed(mixed(mixed(mixed(words, vec2u(6u, 20u)), vec2u(17u, 11u)), vec2u(25u, 10u)), vec2u(18u, 20u));
}

fn threefry(counter: vec4u, key: vec4u) -> vec4u {
    let parity = 0x1bd11bdau ^ key.x ^ key.y ^ key.z ^ key.w;
    var words = first_rounds(counter + key) + vec4u(key.yzw, parity + 1u);
    words = second_rounds(words) + vec4u(key.zw, parity, key.x + 2u);
    words = first_rounds(words) + vec4u(key.w, parity, key.x, key.y + 3u);
    return mixed(words, vec2u(6u, 20u)).xwzy;
}
