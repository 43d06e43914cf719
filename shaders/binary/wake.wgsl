// A variable is swept if it or a neighbour is hot.
#import shared/each
#import shared/params
#import shared/pairs/wiring/$wiring
#import binary/messages

fn run(variable: u32, lane: u32) {
    var hottest = heat[variable];
    let range = link_range(variable);
    for (var number = range.x; number < range.y; number++) {
        let link = link_of(variable, number);
        if link.slot != NONE {
            hottest = max(hottest, heat[link.neighbour]);
        }
    }
    awake[variable] = f32(hottest > params.threshold);
}
