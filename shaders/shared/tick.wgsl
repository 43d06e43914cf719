// Ends every submission. A driver that drops work silently leaves this count short.
#import shared/each

@group(0) @binding(1) var<storage, read_write> ticks: array<u32>;

fn run(item: u32, lane: u32) {
    ticks[0] += 1u;
}
