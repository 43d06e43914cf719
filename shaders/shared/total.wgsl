// Reduces the first `params.output` partial results to a few, which go after them. The host adds those in f64.
#import shared/reduce
#import shared/params

fn measure(item: u32, lane: u32) -> vec3f {
    var result = vec3f();
    for (var at = item; at < params.output; at += params.count) {
        result = join(result, partials[at].xyz);
    }
    return result;
}
