# Small dense matrices. Functions that numpy would have raise LinAlgError do so too.

cdef int singular() except -1:
    raise np.linalg.LinAlgError("Singular matrix")


cdef inline double dot(Int n, const double* a, const double* b) noexcept:
    cdef double total = 0
    cdef Int i
    for i in range(n):
        total += a[i] * b[i]
    return total


cdef inline void add_scaled(Int n, double* to, double factor, const double* x) noexcept:
    cdef Int i
    for i in range(n):
        to[i] += factor * x[i]


cdef inline void multiply(Int a, Int b, Int c, const double* A, const double* B, double* C) noexcept:
    """C = A B, of (a, b) and (b, c)."""
    cdef Int i, j, k
    cdef double total
    for i in range(a):
        for j in range(c):
            total = 0
            for k in range(b):
                total += A[i * b + k] * B[k * c + j]
            C[i * c + j] = total


cdef inline void transpose(Int a, Int b, const double* A, double* out) noexcept:
    cdef Int i, j
    for i in range(a):
        for j in range(b):
            out[j * a + i] = A[i * b + j]


cdef inline void symmetrise(Int n, double* A) noexcept:
    cdef Int i, j
    for i in range(n):
        for j in range(i):
            A[i * n + j] = A[j * n + i] = (A[i * n + j] + A[j * n + i]) / 2


cdef inline void sandwich(Int n, const double* F, const double* P, double* out, double* work) noexcept:
    """The symmetric part of F P F'. `work` is (n, n), and `out` may be P."""
    cdef Int i, j
    multiply(n, n, n, F, P, work)
    for i in range(n):
        for j in range(n):
            out[i * n + j] = dot(n, work + i * n, F + j * n)
    symmetrise(n, out)


cdef inline bint cholesky(Int n, const double* A, double* L) noexcept:
    """False unless A is positive definite."""
    cdef Int i, j
    cdef double rest
    clear(L, n * n)
    for i in range(n):
        for j in range(i + 1):
            rest = A[i * n + j] - dot(j, L + i * n, L + j * n)
            if j < i:
                L[i * n + j] = rest / L[j * n + j]
            elif rest > 0:
                L[i * n + i] = sqrt(rest)
            else:
                return False
    return True


cdef inline int solve(Int n, Int k, double* A, double* B) except -1:
    """B, of (n, k), becomes A⁻¹ B, by elimination with pivots. These stay on A's diagonal."""
    cdef Int i, j, p, best
    cdef double factor
    for p in range(n):
        best = p
        for i in range(p + 1, n):
            if fabs(A[i * n + p]) > fabs(A[best * n + p]):
                best = i
        if A[best * n + p] == 0:
            singular()
        if best != p:
            for j in range(n):
                A[p * n + j], A[best * n + j] = A[best * n + j], A[p * n + j]
            for j in range(k):
                B[p * k + j], B[best * k + j] = B[best * k + j], B[p * k + j]
        for i in range(p + 1, n):
            factor = -A[i * n + p] / A[p * n + p]
            if factor != 0:
                add_scaled(n - p - 1, A + i * n + p + 1, factor, A + p * n + p + 1)
                add_scaled(k, B + i * k, factor, B + p * k)
    for p in range(n - 1, -1, -1):
        for j in range(k):
            B[p * k + j] /= A[p * n + p]
        for i in range(p):
            add_scaled(k, B + i * k, -A[i * n + p], B + p * k)
    return 0


cdef inline double log_pivots(Int n, const double* A) noexcept:
    """The log of the determinant's size, after `solve`."""
    cdef double total = 0
    cdef Int i
    for i in range(n):
        total += log(fabs(A[i * n + i]))
    return total


cdef inline int invert(Int n, double* A, double* out) except -1:
    """It spoils A."""
    cdef Int i
    clear(out, n * n)
    for i in range(n):
        out[i * n + i] = 1
    return solve(n, n, A, out)


cdef inline double invert_small(Int n, double* A, double* out) except? -1:
    """As `inverse_and_log_det`, and returns the second. It spoils A."""
    cdef double det
    if n == 1:
        out[0] = 1 / A[0]
        return log(A[0])
    if n == 2:
        det = A[0] * A[3] - A[1] * A[2]
        out[0], out[1], out[2], out[3] = A[3] / det, -A[1] / det, -A[2] / det, A[0] / det
        return log(det)
    invert(n, A, out)
    return log_pivots(n, A)


cdef inline double quadratic(Int n, const double* A, const double* x) noexcept:
    cdef double total = 0
    cdef Int i
    for i in range(n):
        total += x[i] * dot(n, A + i * n, x)
    return total


def inverted(matrix):
    cdef tuple shape = shape_of(matrix, 2)
    cdef Int n = shape[len(shape) - 1], row
    cdef ndarray A = floats(matrix, shape[:len(shape) - 2] + (n, n)).copy(), out = empty(shape)
    for row in range(count_of(shape[:len(shape) - 2])):
        invert(n, at(A) + row * n * n, at(out) + row * n * n)
    return out


def squared_distance(error, cov):
    cdef tuple shape = shape_of(error, 2)
    cdef Int n = shape[len(shape) - 1], row
    cdef ndarray e = floats(error, shape), P = floats(cov, shape + (n,))
    cdef ndarray out = empty(shape[:len(shape) - 1]), scratch = empty((n + 1, n))
    cdef double* x = at(scratch) + n * n
    for row in range(cnp.PyArray_SIZE(out)):
        copy(at(scratch), at(P) + row * n * n, n * n)
        copy(x, at(e) + row * n, n)
        solve(n, 1, at(scratch), x)
        at(out)[row] = dot(n, x, at(e) + row * n)
    return out
