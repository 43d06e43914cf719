//! The random stream that the paper's instances were drawn from: MT19937, with 53-bit uniforms
//! and a 256-layer ziggurat for normals.

use super::twister::Twister;

const LAYERS: usize = 256;
const TAIL_START: f64 = 3.65415288536101;
const LAYER_AREA: f64 = 0.004928673233974633;

pub(crate) struct Stream {
    words: Twister,
    densities: [f64; LAYERS + 1],
    widths: [f64; LAYERS + 1],
}

fn density(x: f64) -> f64 {
    (-x * x / 2.0).exp()
}

impl Stream {
    pub fn new(seed: u32) -> Self {
        let mut widths = [0.0; LAYERS + 1];
        widths[LAYERS - 1] = TAIL_START;
        widths[LAYERS] = LAYER_AREA / density(TAIL_START);
        for layer in (1..LAYERS - 1).rev() {
            let wider = widths[layer + 1];
            widths[layer] = (-2.0 * (LAYER_AREA / wider + density(wider)).ln()).sqrt();
        }
        Self { words: Twister::new(seed), densities: widths.map(density), widths }
    }

    pub fn uniform(&mut self) -> f64 {
        let [high, low] = self.words.next_pair();
        (f64::from(high >> 5) * 2f64.powi(26) + f64::from(low >> 6)) / 2f64.powi(53)
    }

    #[inline(always)]
    pub fn normal(&mut self) -> f64 {
        loop {
            let [a, b] = self.words.next_pair();
            let layer = (b >> 24) as usize + 1;
            let bits = (i64::from(a >> 3) << 24 | i64::from(b & 0xFF_FFFF)) as f64;
            let x = (bits / 2f64.powi(52) - 1.0) * self.widths[layer];
            if x.abs() <= self.widths[layer - 1] {
                return x;
            }
            if let Some(x) = self.beyond_the_box(layer, x) {
                return x;
            }
        }
    }

    /// A draw from beyond a layer's box, or `None` if it is rejected.
    #[cold]
    fn beyond_the_box(&mut self, layer: usize, x: f64) -> Option<f64> {
        if layer == LAYERS {
            return Some(self.tail().copysign(x));
        }
        let bottom = self.densities[layer];
        let top = self.densities[layer - 1];
        (bottom + self.uniform() * (top - bottom) < density(x)).then_some(x)
    }

    fn tail(&mut self) -> f64 {
        loop {
            let step = self.uniform().ln() / TAIL_START;
            if -2.0 * self.uniform().ln() > step * step {
                return TAIL_START - step;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_abs_diff_eq;

    use super::*;

    #[test]
    fn starts_like_matlabs_default_generator() {
        let mut stream = Stream::new(5489);
        for expected in [0.81472369, 0.90579194, 0.12698682] {
            assert_abs_diff_eq!(stream.uniform(), expected, epsilon = 1e-8);
        }
        let mut stream = Stream::new(5489);
        for expected in [0.53766714, 1.83388501, -2.25884686, 0.86217332] {
            assert_abs_diff_eq!(stream.normal(), expected, epsilon = 1e-8);
        }
    }
}
