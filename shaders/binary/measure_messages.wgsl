// Both residuals of a state that is held as messages.
#import shared/reduce
#import shared/params
#import shared/math
#import shared/pairs/buffers
#import shared/pairs/wiring/$wiring
#import binary/messages

fn measure(variable: u32, lane: u32) -> vec3f {
    let belief = beliefs[variable];
    var sum = -fields[variable];
    var others = -1.0;
    var result = vec3f();
    let range = link_range(variable);
    for (var number = range.x; number < range.y; number++) {
        let link = link_of(variable, number);
        if link.slot != NONE {
            let held = messages[link.slot];
            result = join(result, vec3f(log_odds_divergence(belief, incoming(link) - held), 0.0, abs(belief - held)));
            sum += held;
            others += 1.0;
        }
    }
    result.y = log_odds_divergence(belief, (belief - sum) / others);
    heat[variable] = result.x + result.y;
    return result;
}
