# What every array passes on its way in from the bus: bus/protocol/fields.py.

def sum_of_squares(value):
    cdef ndarray x = floats(value, shape_of(value, 0))
    return dot(cnp.PyArray_SIZE(x), at(x), at(x))


def is_rising(ids):
    cdef ndarray x = integers(ids, shape_of(ids, 1, 1))
    cdef Int i
    for i in range(1, cnp.PyArray_SIZE(x)):
        if whole_at(x)[i] <= whole_at(x)[i - 1]:
            return False
    return True


def excess_probability(log_prob):
    cdef tuple shape = shape_of(log_prob, 2, 2)
    cdef ndarray x = floats(log_prob, shape)
    cdef Int M = shape[1], row
    cdef double total = 0, excess
    if M == 0:
        raise Irregular
    for row in range(<Int>shape[0]):
        excess = log_sum(M, at(x) + row * M)
        total += excess * excess
    return total


def upper_triangles(cov):
    cdef tuple shape = shape_of(cov, 2), lead = shape[:len(shape) - 2]
    cdef Int n = shape[len(shape) - 1], row, i, j
    cdef ndarray P = floats(cov, lead + (n, n)), out = empty(lead + (n * (n + 1) // 2,))
    cdef double* to = at(out)
    for row in range(count_of(lead)):
        for i in range(n):
            for j in range(i, n):
                to[0] = at(P)[(row * n + i) * n + j]
                to += 1
    return out


def covariances_from(triangles, Int n):
    cdef tuple shape = shape_of(triangles, 1), lead = shape[:len(shape) - 1]
    cdef ndarray given = floats(triangles, lead + (n * (n + 1) // 2,))
    cdef ndarray out = empty(lead + (n, n)), root = empty((n, n))
    cdef double* source = at(given)
    cdef double* P
    cdef Int row, i, j
    for row in range(count_of(lead)):
        P = at(out) + row * n * n
        for i in range(n):
            for j in range(i, n):
                P[i * n + j] = P[j * n + i] = source[0]
                source += 1
        if not cholesky(n, P, at(root)):
            return None
    return out
