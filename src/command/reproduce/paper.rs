//! The results of Khoo, Tang and Toh, "A Bregman ADMM for Bethe variational problem" (arXiv 2502.04613).

use crate::Method;
use Outcome::{BlewUp, Reached, Spurious, Stopped};

/// How one solver fared in the paper.
#[derive(Clone, Copy)]
pub enum Outcome {
    /// Converged after these iterations, at this free energy.
    Reached(u64, f64),
    /// The paper's run stopped after these iterations with this free energy, at a point that is not stationary.
    Spurious(u64, f64),
    /// Had not converged after these iterations.
    Stopped(u64),
    BlewUp,
}

pub const SOLVERS: [Method; 4] = [Method::Bp, Method::BpSequential, Method::Badmm, Method::Cccp];

/// A model, its temperature, and the outcome of each of `SOLVERS` that was run on it.
pub type Instance = (&'static str, f64, &'static [Outcome]);

pub struct Table {
    pub name: &'static str,
    pub tolerance: f64,
    pub instances: &'static [Instance],
}

#[rustfmt::skip]
pub const TABLES: [Table; 6] = [
    Table { name: "spin-2d", tolerance: 1e-6, instances: &[
        ("spin-glass:50x50,sigma=1", 1.0, &[Reached(17, -3410.5207), Reached(11, -3410.5201), Reached(161, -3410.5249), Reached(450, -3410.5192)]),
        ("spin-glass:50x50,sigma=2", 1.0, &[Reached(49, -6186.2453), Reached(26, -6186.2436), Reached(181, -6186.2513), Reached(555, -6186.2423)]),
        ("spin-glass:50x50,sigma=5", 1.0, &[Stopped(10000), Stopped(10000), Reached(261, -15034.679), Reached(730, -15034.678)]),
        ("spin-glass:100x100,sigma=1", 1.0, &[Reached(19, -13851.321), Reached(12, -13851.32), Reached(171, -13851.332), Reached(500, -13851.318)]),
        ("spin-glass:100x100,sigma=2", 1.0, &[Reached(67, -25208.488), Reached(31, -25208.485), Reached(411, -25208.49), Reached(1360, -25208.487)]),
        ("spin-glass:100x100,sigma=5", 1.0, &[Stopped(10000), Stopped(5030), Reached(401, -61351.748), Reached(1135, -61351.745)]),
    ] },
    Table { name: "spin-3d", tolerance: 1e-6, instances: &[
        ("spin-glass:20x20x20,sigma=1", 1.0, &[Reached(26, -12344.487), Reached(15, -12344.486), Reached(321, -12344.498), Reached(915, -12344.481)]),
        ("spin-glass:20x20x20,sigma=2", 1.0, &[Stopped(10000), Stopped(4237), Reached(471, -23003.083), Reached(1385, -23003.07)]),
        ("spin-glass:20x20x20,sigma=5", 1.0, &[Stopped(10000), Stopped(4273), Reached(711, -56441.554), Reached(2570, -56441.537)]),
        ("spin-glass:50x50x50,sigma=1", 1.0, &[Reached(39, -196783.83), Reached(20, -196783.83), Reached(481, -196783.85), Stopped(230)]),
        ("spin-glass:50x50x50,sigma=2", 1.0, &[Stopped(10000), Stopped(254), Reached(1761, -367922.69), Stopped(225)]),
        ("spin-glass:50x50x50,sigma=5", 1.0, &[Stopped(10000), Stopped(255), Reached(3681, -903939.1), Stopped(230)]),
    ] },
    Table { name: "sensors", tolerance: 1e-4, instances: &[
        ("sensors:sigma=0.02,reach=0.1", 1.0, &[Stopped(10000), Stopped(10000), Reached(2181, 2239.6171), Reached(7500, 2241.2749)]),
        ("sensors:sigma=0.05,reach=0.1", 1.0, &[Stopped(10000), Reached(73, 2198.716), Reached(781, 2198.7218), Reached(4670, 2200.4457)]),
        ("sensors:sigma=0.1,reach=0.1", 1.0, &[Reached(96, 2191.8324), Reached(49, 2191.8182), Reached(1191, 2191.8158), Reached(2465, 2191.8183)]),
        ("sensors:sigma=0.02,reach=0.2", 1.0, &[Reached(35, 7846.8525), Reached(6, 7870.8632), Reached(301, 7386.1696), Stopped(7025)]),
        ("sensors:sigma=0.05,reach=0.2", 1.0, &[Reached(22, 7043.0711), Reached(19, 7049.3708), Reached(1891, 7045.7827), Stopped(6595)]),
        ("sensors:sigma=0.1,reach=0.2", 1.0, &[Reached(38, 7156.7571), Reached(16, 7161.1669), Reached(731, 7161.1816), Stopped(6575)]),
    ] },
    Table { name: "sensors-outliers", tolerance: 1e-4, instances: &[
        ("sensors:sigma=0.005,reach=0.1,outliers=0.05", 1.0, &[Stopped(10000), Stopped(10000), Reached(801, 2265.2299), Reached(4140, 2265.2519)]),
        ("sensors:sigma=0.01,reach=0.1,outliers=0.05", 1.0, &[Stopped(10000), Stopped(10000), Reached(481, 2195.4595), Reached(6425, 2191.6139)]),
        ("sensors:sigma=0.02,reach=0.1,outliers=0.05", 1.0, &[Stopped(10000), Stopped(10000), Reached(1041, 2178.6968), Reached(2605, 2178.695)]),
        ("sensors:sigma=0.005,reach=0.2,outliers=0.05", 1.0, &[Reached(140, 8310.0066), Reached(17, 8339.1879), Reached(321, 8038.3921), Stopped(6290)]),
        ("sensors:sigma=0.01,reach=0.2,outliers=0.05", 1.0, &[Stopped(10000), Stopped(6487), Reached(321, 7232.3807), Stopped(6310)]),
        ("sensors:sigma=0.02,reach=0.2,outliers=0.05", 1.0, &[Reached(23, 6968.2013), Reached(19, 6968.1874), Reached(741, 6979.1008), Stopped(6315)]),
    ] },
    Table { name: "quantum-1", tolerance: 1e-6, instances: &[
        ("quantum-ising:10x10,hx=1.05,hz=0.5,coupling=1", 1.0, &[Reached(6, -243.86471), Reached(24, -243.86511), Reached(51, -243.86494)]),
        ("quantum-ising:10x10,hx=1.05,hz=0.5,coupling=1", 0.1, &[BlewUp, Reached(436, -2441.6552), Reached(171, -2441.6553)]),
        ("quantum-ising:10x10,hx=1.05,hz=0.5,coupling=1", 0.01, &[BlewUp, Reached(3194, -24478.861), Reached(591, -24478.82)]),
        ("quantum-ising:30x30,hx=1.05,hz=0.5,coupling=1", 1.0, &[Reached(6, -2305.0728), Reached(25, -2305.0734), Reached(61, -2305.0722)]),
        ("quantum-ising:30x30,hx=1.05,hz=0.5,coupling=1", 0.1, &[BlewUp, Reached(2415, -23076.988), Reached(661, -23076.992)]),
        ("quantum-ising:30x30,hx=1.05,hz=0.5,coupling=1", 0.01, &[BlewUp, Stopped(7355), Reached(2211, -231304.7)]),
    ] },
    Table { name: "quantum-2", tolerance: 1e-6, instances: &[
        ("quantum-ising:10x10,hx=2.5,hz=0,coupling=-1", 1.0, &[Stopped(10000), Reached(32, -276.06344), Reached(51, -276.06705)]),
        ("quantum-ising:10x10,hx=2.5,hz=0,coupling=-1", 0.1, &[Spurious(13, -2500.0487), Reached(902, -3004.6956), Reached(341, -3004.6879)]),
        ("quantum-ising:10x10,hx=2.5,hz=0,coupling=-1", 0.01, &[Spurious(13, -25000.342), Stopped(10000), Reached(2741, -30725.593)]),
        ("quantum-ising:30x30,hx=2.5,hz=0,coupling=-1", 1.0, &[Stopped(9295), Reached(35, -2506.7091), Reached(51, -2506.7207)]),
        ("quantum-ising:30x30,hx=2.5,hz=0,coupling=-1", 0.1, &[Spurious(13, -22500.146), Reached(3083, -27634.677), Reached(1111, -27634.59)]),
        ("quantum-ising:30x30,hx=2.5,hz=0,coupling=-1", 0.01, &[Spurious(13, -225001.03), Stopped(7824), Stopped(10000)]),
    ] },
];
