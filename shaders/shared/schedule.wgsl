// Lists of variables or slots, each by colour.
@group(0) @binding(22) var<storage, read> schedule: array<u32>;
