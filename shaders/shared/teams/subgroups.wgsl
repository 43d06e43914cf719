// A team's maximum and sum, where a subgroup holds whole teams. Every lane gets the same bits.
#import $team

fn team_max(value: f32) -> f32 {
    var top = value;
    #each top = max(top, subgroupShuffleXor(top, 1u << HALVINGu));
    return top;
}

fn team_sum(value: f32) -> f32 {
    var sum = value;
    #each sum += subgroupShuffleXor(sum, 1u << HALVINGu);
    return sum;
}
