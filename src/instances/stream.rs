//! The random stream that the paper's instances were drawn from: MT19937, with 53-bit uniforms
//! and a 256-layer ziggurat for normals.

use rand_mt::Mt;

const LAYERS: usize = 256;
const TAIL_START: f64 = 3.65415288536101;
const LAYER_AREA: f64 = 0.004928673233974633;

pub(crate) struct Stream {
    words: Mt,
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
        Self { words: Mt::new(seed), widths }
    }

    pub fn uniform(&mut self) -> f64 {
        let high = self.words.next_u32() >> 5;
        let low = self.words.next_u32() >> 6;
        (f64::from(high) * 2f64.powi(26) + f64::from(low)) / 2f64.powi(53)
    }

    #[inline]
    pub fn normal(&mut self) -> f64 {
        loop {
            let a = self.words.next_u32();
            let b = self.words.next_u32();
            let layer = (b >> 24) as usize + 1;
            let bits = f64::from(a >> 3) * 2f64.powi(24) + f64::from(b & 0xFF_FFFF);
            let x = (bits / 2f64.powi(52) - 1.0) * self.widths[layer];
            if x.abs() <= self.widths[layer - 1] {
                return x;
            }
            if layer == LAYERS {
                return self.tail().copysign(x);
            }
            let bottom = density(self.widths[layer]);
            let top = density(self.widths[layer - 1]);
            if bottom + self.uniform() * (top - bottom) < density(x) {
                return x;
            }
        }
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
