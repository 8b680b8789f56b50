# Covariance intersection: nodes/maths/fusion/intersection.py and naive.py.

cdef double SLOPE_TOLERANCE = 1e-6, TIE = 1e-9
cdef Int MOST_EXCHANGES = 200, NEWTON_STEPS = 60


cdef void eigenvalues(Int n, double* A, double* values) noexcept:
    """Of a symmetric matrix, in no order, by Jacobi's rotations. It spoils A."""
    cdef Int p, q, k, sweep
    cdef double off, size = dot(n * n, A, A), theta, t, c, s, a, b
    for sweep in range(50):
        off = 0
        for p in range(n):
            off += dot(p, A + p * n, A + p * n)
        if not off > 1e-30 * size:
            break
        for p in range(n):
            for q in range(p):
                if A[p * n + q] == 0:
                    continue
                theta = (A[q * n + q] - A[p * n + p]) / (2 * A[p * n + q])
                t = (1 if theta >= 0 else -1) / (fabs(theta) + sqrt(theta * theta + 1))
                c = 1 / sqrt(t * t + 1)
                s = t * c
                for k in range(n):
                    a, b = A[k * n + p], A[k * n + q]
                    A[k * n + p], A[k * n + q] = c * a - s * b, s * a + c * b
                for k in range(n):
                    a, b = A[p * n + k], A[q * n + k]
                    A[p * n + k], A[q * n + k] = c * a - s * b, s * a + c * b
                A[p * n + q] = A[q * n + p] = 0
    for p in range(n):
        values[p] = A[p * n + p]


cdef inline (double, double) slope_and_bend(Int n, const double* change, double t) noexcept:
    cdef double slope = 0, bend = 0, ratio
    cdef Int i
    for i in range(n):
        ratio = change[i] / at_least(1 + t * change[i], 1e-12)
        slope += ratio
        bend += ratio * ratio
    return slope, bend


cdef double best_amount(Int n, const double* change, double most) noexcept:
    cdef double low = 0, high = most, t = 0, slope, bend
    cdef Int step
    if not slope_and_bend(n, change, most)[0] < 0:
        return most
    for step in range(NEWTON_STEPS):
        slope, bend = slope_and_bend(n, change, t)
        if fabs(slope) < 1e-13 * sqrt(bend):
            break
        if slope > 0:
            low = t
        else:
            high = t
        t += slope / bend
        if not low <= t <= high:
            t = (low + high) / 2
    return t


cdef int exchange(Int count, Int n, const double* Y, Int stride, double* w, double* work) except -1:
    """Move weight from the least useful track to the most. Returns 0 if there is no need.

    Track t has its information at `Y + t * stride`. `work` is four (n, n), n and `count`.
    """
    cdef double* total = work
    cdef double* cov = total + n * n
    cdef double* root = cov + n * n
    cdef double* change = root + 2 * n * n
    cdef double* slope = change + n
    cdef double most = -INFINITY, least = INFINITY, amount
    cdef Int t, gains = 0, loses = 0
    clear(total, n * n)
    for t in range(count):
        add_scaled(n * n, total, w[t], Y + t * stride)
    invert(n, total, cov)
    for t in range(count):
        slope[t] = dot(n * n, cov, Y + t * stride)
        most = max(most, slope[t])
        least = min(least, slope[t]) if w[t] > 0 else least
    for t in range(count - 1, -1, -1):
        gains = t if slope[t] >= most - TIE else gains
        loses = t if w[t] > 0 and slope[t] <= least + TIE else loses
    if not slope[gains] - slope[loses] > SLOPE_TOLERANCE:
        return 0
    if not cholesky(n, cov, total):
        raise np.linalg.LinAlgError("Matrix is not positive definite")
    transpose(n, n, total, root)
    copy(cov, Y + gains * stride, n * n)
    add_scaled(n * n, cov, -1, Y + loses * stride)
    sandwich(n, root, cov, cov, root + n * n)
    eigenvalues(n, cov, change)
    amount = best_amount(n, change, w[loses])
    w[gains] += amount
    w[loses] -= amount
    return 1


def best_weights(information):
    cdef Int count, rows, n, row, t, step
    count, rows, n, _ = shape_of(information, 4, 4)
    if not count:
        raise Irregular
    cdef ndarray Y = floats(information, (count, rows, n, n)), out = empty((count, rows))
    cdef ndarray w = empty((count,)), scratch = empty((4 * n * n + n + count,))
    for row in range(rows):
        for t in range(count):
            at(w)[t] = 1.0 / count
        for step in range(1 if count == 2 else MOST_EXCHANGES):
            if not exchange(count, n, at(Y) + row * n * n, rows * n * n, at(w), at(scratch)):
                break
        for t in range(count):
            at(out)[t * rows + row] = at(w)[t]
    return out


def weighted_mean(means, information):
    cdef Int count, rows, n, row, t, i, j
    count, rows, n = shape_of(means, 3, 3)
    if not count:
        raise Irregular
    cdef ndarray x = floats(means, (count, rows, n)), Y = floats(information, (count, rows, n, n))
    cdef ndarray mean = empty((rows, n)), cov = empty((rows, n, n)), scratch = empty((n + 1, n))
    cdef double* total = at(scratch)
    cdef double* pull = total + n * n
    cdef double* own
    for row in range(rows):
        clear(total, n * n + n)
        for t in range(count):
            own = at(Y) + (t * rows + row) * n * n
            add_scaled(n * n, total, 1, own)
            for i in range(n):
                for j in range(n):
                    pull[i] += own[i * n + j] * (at(x)[(t * rows + row) * n + j] - at(x)[row * n + j])
        own = at(cov) + row * n * n
        invert(n, total, own)
        symmetrise(n, own)
        for i in range(n):
            at(mean)[row * n + i] = at(x)[row * n + i] + dot(n, own + i * n, pull)
    return mean, cov
