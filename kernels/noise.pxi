# Random numbers by row and counter: nodes/maths/models/noise.py.

cdef uint64_t STEP = 0x9E3779B97F4A7C15


cdef inline uint64_t scrambled(uint64_t z) noexcept:
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ULL
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL
    return z ^ (z >> 31)


cdef inline double uniform(uint64_t key, uint64_t place) noexcept:
    return (<int64_t>(scrambled(key + place * STEP) >> 12) + 0.5) / 4503599627370496.0


def drawn(uint64_t key, ids, int64_t counter, Int count, Int width, bint normal):
    cdef tuple shape = shape_of(ids, 1, 1)
    cdef ndarray rows = integers(ids, shape), out = empty((count, shape[0], width))
    cdef double* to = at(out)
    cdef uint64_t own
    cdef Int k, row, i
    for k in range(count):
        for row in range(<Int>shape[0]):
            own = scrambled(<uint64_t>(counter + k) * STEP + key)
            own = scrambled(own + <uint64_t>whole_at(rows)[row] * STEP)
            for i in range(width):
                if normal:
                    to[i] = sqrt(-2 * log(uniform(own, 2 * i + 1)))
                    to[i] *= cos(2 * M_PI * uniform(own, 2 * i + 2))
                else:
                    to[i] = uniform(own, i + 1)
            to += width
    return out
