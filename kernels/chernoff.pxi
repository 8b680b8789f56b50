# Chernoff fusion's search for its exponent: nodes/maths/fusion/chernoff.py.

cdef double GOLDEN = (sqrt(5) - 1) / 2
cdef Int NARROWINGS = 24


cdef class Power:
    """One row at a time of a `_Samples`, with room to fit a power of it."""

    cdef Int count, points
    cdef ndarray log_shares, importance, log_peak, parts, normal, matrix, vectors, heights

    def __init__(self, samples, Int rows):
        _, self.count, self.points = shape_of(samples[0], 3, 3)
        self.log_shares = floats(samples[0], (rows, self.count, self.points))
        self.importance = floats(samples[1], (rows, 1, self.points))
        self.log_peak = floats(samples[2], (rows, self.count))
        self.parts, self.heights = empty((self.count, self.points)), empty((self.count,))
        self.normal, self.matrix = empty((self.count, self.count)), empty((self.count, self.count))
        self.vectors = empty((2, self.count))

    cdef int fit(self, Int row, double w) except -1:
        """Set `heights`, as `_log_heights` gives them."""
        cdef Int C = self.count, P = self.points, i, j, k
        cdef double* parts = at(self.parts)
        cdef double* normal = at(self.normal)
        cdef double* matrix = at(self.matrix)
        cdef double* target = at(self.vectors)
        cdef double* kept = target + C
        cdef double* factors = at(self.heights)
        cdef double weighted, trace = 0
        cdef bint negative = True
        for k in range(C * P):
            parts[k] = exp(w * at(self.log_shares)[row * C * P + k])
        clear(normal, C * C)
        for i in range(C):
            target[i], kept[i] = 0, 1
            for k in range(P):
                weighted = parts[i * P + k] * at(self.importance)[row * P + k]
                target[i] += weighted
                for j in range(C):
                    normal[i * C + j] += weighted * parts[j * P + k]
            trace += normal[i * C + i]
        for i in range(C):
            normal[i * C + i] += 1e-6 * trace
        while negative:
            for i in range(C):
                factors[i] = target[i] * kept[i]
                for j in range(C):
                    matrix[i * C + j] = normal[i * C + j] * kept[i] * kept[j]
                matrix[i * C + i] += 1 - kept[i]
            solve(C, 1, matrix, factors)
            negative = False
            for i in range(C):
                if factors[i] < 0:
                    negative, kept[i] = True, 0
        for i in range(C):
            factors[i] = log_of(factors[i]) + w * at(self.log_peak)[row * C + i]
        return 0


cdef class Product:
    """The product of two powers, for every pair of their components."""

    cdef Int rows, A, B, n
    cdef Power first, second
    cdef ndarray origin, ratio, basis, apart, log_volume, mean, cov, log_prob, scratch

    def __init__(self, first, second, pairs):
        rows, A, B, n = shape_of(pairs[1], 4, 4)
        self.rows, self.A, self.B, self.n = rows, A, B, n
        self.first, self.second = Power(first, rows), Power(second, rows)
        if (self.first.count, self.second.count) != (A, B) or not A * B:
            raise Irregular
        self.origin, self.ratio = floats(pairs[0], (rows, A, n)), floats(pairs[1], (rows, A, B, n))
        self.basis = floats(pairs[2], (rows, A, B, n, n))
        self.apart, self.log_volume = floats(pairs[3], (rows, A, B, n)), floats(pairs[4], (rows, A))
        self.mean, self.cov = empty((rows, A * B, n)), empty((rows, A * B, n, n))
        self.log_prob, self.scratch = empty((rows, A * B)), empty((n * n + 2 * n + A * B,))

    cdef double log_det(self, Int row, double w) except? -1:
        """Set the row's product for this exponent, and give the log of its overall volume."""
        cdef Int n = self.n, count = self.A * self.B, a, b, k, i, j, c
        cdef double* variance = at(self.scratch)
        cdef double* shift = variance + n
        cdef double* spread = shift + n
        cdef double* weights = spread + n * n
        cdef double* log_prob = at(self.log_prob) + row * count
        cdef double* basis
        cdef double second, fit, total
        self.first.fit(row, w)
        self.second.fit(row, 1 - w)
        for k in range(row * count, (row + 1) * count):
            a, b, basis, fit = k // self.B, k % self.B, at(self.basis) + k * n * n, 0
            for i in range(n):
                second = (1 - w) * at(self.ratio)[k * n + i]
                variance[i] = 1 / (w + second)
                shift[i] = second * variance[i] * at(self.apart)[k * n + i]
                fit += log(variance[i]) - w * shift[i] * at(self.apart)[k * n + i]
            at(self.log_prob)[k] = (
                at(self.first.heights)[a % self.A] + at(self.second.heights)[b]
                + at(self.log_volume)[a] + fit / 2
            )
            for i in range(n):
                at(self.mean)[k * n + i] = at(self.origin)[a * n + i] + dot(n, basis + i * n, shift)
                for j in range(n):
                    total = 0
                    for c in range(n):
                        total += basis[i * n + c] * variance[c] * basis[j * n + c]
                    at(self.cov)[(k * n + i) * n + j] = total
        normalise(count, log_prob)
        for k in range(count):
            weights[k] = exp(log_prob[k])
        moments(
            count, n, weights, at(self.mean) + row * count * n, at(self.cov) + row * count * n * n,
            shift, spread,
        )
        solve(n, 0, spread, shift)
        return log_pivots(n, spread)

    cdef double best_exponent(self, Int row) except? -1:
        cdef double near = 0, far = 1, best = 1 - GOLDEN, trial, value
        cdef double least = self.log_det(row, best)
        cdef Int step
        for step in range(NARROWINGS):
            trial = near + GOLDEN * (far - near)
            value = self.log_det(row, trial)
            if value < least:
                near, best, least = best, trial, value
            else:
                near, far = trial, near
        return rint(best) if self.log_det(row, rint(best)) < least else best


def best_product(first, second, pairs, weight):
    cdef Product product = Product(first, second, pairs)
    cdef Int row
    for row in range(product.rows):
        product.log_det(row, product.best_exponent(row) if weight is None else weight)
    return product.mean, product.cov, product.log_prob
