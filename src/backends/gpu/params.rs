//! The numbers that a dispatch is given.

use bytemuck::{Pod, Zeroable};

/// `shaders/shared/params.wgsl` has its twin, and says what the fields mean.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Params {
    pub first: u32,
    pub count: u32,
    pub owned_first: u32,
    pub owned_count: u32,
    pub output: u32,
    pub penalty: f32,
    pub pull: f32,
    pub alpha: f32,
    pub relaxation: f32,
    pub damping: f32,
    pub message_floor: f32,
    pub threshold: f32,
    pub least_strength: f32,
    pub anticipation: f32,
    pub places: u32,
    pub groups: u32,
    pub key: [u32; 4],
    pub scale: f32,
    pub mean: f32,
    pub site_shift: u32,
    /// WGSL rounds the size of its twin up to a multiple of 16 bytes.
    pub padding: u32,
}
