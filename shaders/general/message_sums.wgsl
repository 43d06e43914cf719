// The sum of the messages of a variable or a bundle, and that of their changes.
#import shared/params
#import shared/slots/buffers
#import general/buffers

fn message_sums(variable: Variable, state: u32) -> vec2f {
    var sums = vec2f();
    for (var link = variable.first_link; link < variable.end_link; link++) {
        let at = links[link] + state;
        sums.x += messages[at];
        if params.anticipation > 0.0 {
            sums.y += marginals[at];
        }
    }
    return sums;
}
