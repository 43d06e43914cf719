// The 4 x 4 Hermitian eigenproblem in registers, by Jacobi rotations, which degenerate eigenvalues
// do not trouble. A complex number is a vec2f.

// Four complex components.
struct Ket {
    re: vec4f,
    im: vec4f,
}

// The first three components of a basis vector. The basis is unitary with determinant 1, so the fourth follows from
// them, and leaving it out saves a sixth of the registers.
struct Column {
    re: vec3f,
    im: vec3f,
}

struct Basis {
    v0: Column,
    v1: Column,
    v2: Column,
    v3: Column,
}

// Eigenvalues, and a whole vector for each.
struct Spectrum {
    values: vec4f,
    v0: Ket,
    v1: Ket,
    v2: Ket,
    v3: Ket,
}

// A matrix on its way to being diagonal, and the basis that it is written in.
struct Eigen {
    values: vec4f,
    h01: vec2f,
    h02: vec2f,
    h03: vec2f,
    h12: vec2f,
    h13: vec2f,
    h23: vec2f,
    basis: Basis,
}

fn conjugate(z: vec2f) -> vec2f {
    return vec2f(z.x, -z.y);
}

fn times(a: vec2f, b: vec2f) -> vec2f {
    return vec2f(a.x * b.x - a.y * b.y, a.x * b.y + a.y * b.x);
}

// keep * own + weight * other
fn blend(keep: f32, own: Column, weight: vec2f, other: Column) -> Column {
    return Column(keep * own.re + weight.x * other.re - weight.y * other.im, keep * own.im + weight.x * other.im + weight.y * other.re);
}

// Zeroes entry (0, 1), and then renames the indices so that 2 and 3 come first.
fn rotate(m: Eigen) -> Eigen {
    let size = dot(m.h01, m.h01);
    let half_gap = 0.5 * (m.values.y - m.values.x);
    // The tangent over the entry's size.
    let reach = max(abs(half_gap) + sqrt(half_gap * half_gap + size), 1e-9);
    let slope = select(0.0, select(1.0, -1.0, half_gap < 0.0) / reach, size > 1e-18);
    let cosine = 1.0 / sqrt(1.0 + slope * slope * size);
    let sine = slope * cosine * m.h01;
    let shift = slope * size;
    return Eigen(
        vec4f(m.values.zw, m.values.x - shift, m.values.y + shift),
        m.h23,
        conjugate(cosine * m.h02 - times(sine, m.h12)),
        conjugate(cosine * m.h12 + times(conjugate(sine), m.h02)),
        conjugate(cosine * m.h03 - times(sine, m.h13)),
        conjugate(cosine * m.h13 + times(conjugate(sine), m.h03)),
        vec2f(),
        Basis(m.basis.v2, m.basis.v3, blend(cosine, m.basis.v0, -conjugate(sine), m.basis.v1), blend(cosine, m.basis.v1, sine, m.basis.v0)),
    );
}

// Renames the indices (0, 1, 2, 3) as (0, 2, 3, 1). Three of these bring every pair to the front once.
fn shuffle(m: Eigen) -> Eigen {
    return Eigen(m.values.xzwy, m.h02, m.h03, m.h01, m.h23, conjugate(m.h12), conjugate(m.h13), Basis(m.basis.v0, m.basis.v2, m.basis.v3, m.basis.v1));
}

fn cross_product(a: Column, b: Column) -> Column {
    return Column(cross(a.re, b.re) - cross(a.im, b.im), cross(a.re, b.im) + cross(a.im, b.re));
}

// A column with its fourth component: the conjugate of its cofactor, which is `sign` times `other` · `crossed`.
fn completed(own: Column, sign: f32, other: Column, crossed: Column) -> Ket {
    let re = dot(other.re, crossed.re) - dot(other.im, crossed.im);
    let im = dot(other.re, crossed.im) + dot(other.im, crossed.re);
    return Ket(vec4f(own.re, sign * re), vec4f(own.im, -sign * im));
}

// The eigenvalues, and the matrix's first basis times its eigenvectors.
fn diagonalise(matrix: Eigen) -> Spectrum {
    var m = matrix;
    for (var turn = 0u; turn < 24u; turn++) {
        m = shuffle(rotate(rotate(m)));
        if dot(m.h01, m.h01) + dot(m.h02, m.h02) + dot(m.h13, m.h13) + dot(m.h23, m.h23) < 1e-14 {
            break;
        }
    }
    let v = m.basis;
    let of_last = cross_product(v.v2, v.v3);
    let of_first = cross_product(v.v0, v.v1);
    return Spectrum(m.values, completed(v.v0, -1.0, v.v1, of_last), completed(v.v1, 1.0, v.v0, of_last), completed(v.v2, -1.0, v.v3, of_first), completed(v.v3, 1.0, v.v2, of_first));
}
