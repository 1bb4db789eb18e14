"""3-vectors and 3x3 matrices for kernels."""

import math

from ndt_loc.geometry.types import Array, Mat3, Sym3, Vec3, f32
from ndt_loc.jit import inline


@inline
def vec_at(rows: Array, i: int) -> Vec3:
    return rows[i, 0], rows[i, 1], rows[i, 2]


@inline
def set_vec(rows: Array, i: int, a: Vec3) -> None:
    rows[i, 0], rows[i, 1], rows[i, 2] = a


@inline
def column_at(columns: Array, first: int, i: int) -> Vec3:
    """From three rows of coordinates, the layout over which loops vectorize."""
    return columns[first, i], columns[first + 1, i], columns[first + 2, i]


@inline
def set_column(columns: Array, first: int, i: int, a: Vec3) -> None:
    columns[first, i], columns[first + 1, i], columns[first + 2, i] = a


@inline
def single(a: Vec3) -> Vec3:
    """In float32, of which a vector register holds twice as many."""
    return f32(a[0]), f32(a[1]), f32(a[2])


@inline
def single_rotation(R: Mat3) -> Mat3:
    return single(R[0]), single(R[1]), single(R[2])


@inline
def sym_at(rows: Array, i: int) -> Sym3:
    return rows[i, 0], rows[i, 1], rows[i, 2], rows[i, 3], rows[i, 4], rows[i, 5]


@inline
def set_sym(rows: Array, i: int, s: Sym3) -> None:
    rows[i, 0], rows[i, 1], rows[i, 2], rows[i, 3], rows[i, 4], rows[i, 5] = s


@inline
def rotation_of(T: Array) -> Mat3:
    return vec_at(T, 0), vec_at(T, 1), vec_at(T, 2)


@inline
def translation_of(T: Array) -> Vec3:
    return T[0, 3], T[1, 3], T[2, 3]


@inline
def add(a: Vec3, b: Vec3) -> Vec3:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@inline
def sub(a: Vec3, b: Vec3) -> Vec3:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inline
def scale(a: Vec3, k: float) -> Vec3:
    return a[0] * k, a[1] * k, a[2] * k


@inline
def dot(a: Vec3, b: Vec3) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def cross(a: Vec3, b: Vec3) -> Vec3:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def norm(a: Vec3) -> float:
    return math.sqrt(dot(a, a))


@inline
def unit(a: Vec3) -> Vec3:
    """The direction of a; zero stays zero."""
    return scale(a, 1.0 / max(norm(a), 1e-150))


@inline
def rotate(R: Mat3, a: Vec3) -> Vec3:
    return dot(R[0], a), dot(R[1], a), dot(R[2], a)


@inline
def transposed(R: Mat3) -> Mat3:
    a, b, c = R
    return (a[0], b[0], c[0]), (a[1], b[1], c[1]), (a[2], b[2], c[2])


@inline
def sym_rows(s: Sym3) -> Mat3:
    return (s[0], s[1], s[2]), (s[1], s[3], s[4]), (s[2], s[4], s[5])


@inline
def sym_times(s: Sym3, a: Vec3) -> Vec3:
    return rotate(sym_rows(s), a)


@inline
def sym_add(s: Sym3, u: Sym3) -> Sym3:
    return s[0] + u[0], s[1] + u[1], s[2] + u[2], s[3] + u[3], s[4] + u[4], s[5] + u[5]


@inline
def sym_scale(s: Sym3, k: float) -> Sym3:
    return s[0] * k, s[1] * k, s[2] * k, s[3] * k, s[4] * k, s[5] * k


@inline
def sym_identity(k: float) -> Sym3:
    return k, 0.0, 0.0, k, 0.0, k


@inline
def outer(a: Vec3) -> Sym3:
    """a aᵀ."""
    return a[0] * a[0], a[0] * a[1], a[0] * a[2], a[1] * a[1], a[1] * a[2], a[2] * a[2]


@inline
def sym_rotate(R: Mat3, s: Sym3) -> Sym3:
    """R S Rᵀ."""
    x, y, z = sym_times(s, R[0]), sym_times(s, R[1]), sym_times(s, R[2])
    return dot(R[0], x), dot(R[0], y), dot(R[0], z), dot(R[1], y), dot(R[1], z), dot(R[2], z)


@inline
def sym_inverse(s: Sym3) -> Sym3:
    a, b, c = sym_rows(s)
    x, y, z = cross(b, c), cross(c, a), cross(a, b)
    return sym_scale((x[0], x[1], x[2], y[1], y[2], z[2]), 1.0 / dot(a, x))
