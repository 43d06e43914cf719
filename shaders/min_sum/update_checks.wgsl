// Renews a check's messages, and its errors' beliefs. The checks of one dispatch have no error in common.
#import min_sum/buffers

fn run(item: u32, lane: u32) {
    let check = item / params.groups;
    let shot = item % params.groups;
    if !is_running(shot) {
        return;
    }
    var least = i32(params.places);
    var second = least;
    var signs = sign_of_check(check, shot);
    let end = slots[check + 1u].x;
    for (var slot = slots[check].x; slot < end; slot++) {
        let input = beliefs[links[slot] * params.groups + shot] - messages[slot * params.groups + shot];
        second = min(second, max(least, abs(input)));
        least = min(least, abs(input));
        signs ^= input;
    }
    for (var slot = slots[check].x; slot < end; slot++) {
        let at = links[slot] * params.groups + shot;
        let input = beliefs[at] - messages[slot * params.groups + shot];
        let of_others = select(least, second, abs(input) == least);
        let size = of_others - (of_others >> 2u);
        let message = select(size, -size, (signs ^ input) < 0);
        messages[slot * params.groups + shot] = message;
        beliefs[at] = input + message;
    }
}
