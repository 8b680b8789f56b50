# The fields of a message: bus/protocol/fields.py.
#
# These take the common kinds of field, when they are sound. Whatever fails a check is left to the
# numpy form, which says why; and a field of any other kind packs and unpacks itself.

cdef Int MAX_AXIS = 256, MAX_ROWS = 1_000_000
cdef object MAX_INTEGER = 4611686018427387904
cdef double MAX_SQUARE = 1e70, MAX_EXCESS = 1e-8


cdef ndarray array_from(raw, tuple axes, dict sizes, cnp.dtype dtype):
    cdef cnp.npy_intp[8] lengths
    cdef Int axis, size = 8, most
    if type(raw) is not tuple or len(<tuple>raw) != 2 or dtype.itemsize != 8:
        raise Irregular
    shape, data = <tuple>raw
    if type(data) is not bytes or type(shape) is not tuple or not len(shape) == len(axes) <= 4:
        raise Irregular
    for axis in range(len(axes)):
        length, most = shape[axis], MAX_ROWS if axes[axis] == "rows" else MAX_AXIS
        if type(length) is not int or not 0 <= length <= most:
            raise Irregular
        if sizes.setdefault(axes[axis], length) != length:
            raise Irregular
        lengths[axis] = length
        size *= lengths[axis]
    if size != len(<bytes>data):
        raise Irregular
    Py_INCREF(dtype)  # which the next call takes over
    cdef ndarray array = PyArray_NewFromDescr(
        <PyTypeObject*>ndarray, dtype, len(axes), lengths, NULL, <char*>data, 0, NULL
    )
    cnp.set_array_base(array, data)
    return array


cdef inline int require(bint condition) except -1:
    if not condition:
        raise Irregular
    return 0


cdef inline str kind_of(field):
    return type(field).__name__


cdef inline whole_number(field, raw, dict sizes):
    require(type(raw) is int and field.least <= raw < sizes.get(field.below, MAX_INTEGER))
    return raw


cdef ndarray finite(field, raw, dict sizes):
    cdef ndarray value = array_from(raw, field.axes, sizes, field.dtype)
    require(sum_of_squares(value) < MAX_SQUARE)
    return value


cdef unpacked(field, raw, dict sizes):
    cdef str kind = kind_of(field)
    if kind == "Integer":
        return whole_number(field, raw, sizes)
    if kind == "Array":
        return finite(field, raw, sizes)
    if kind == "Ids":
        value = array_from(raw, field.axes, sizes, field.dtype)
        require(is_rising(value))
    elif kind == "LogProbabilities":
        value = finite(field, raw, sizes)
        require(excess_probability(value) < MAX_EXCESS)
    elif kind == "Covariance":
        n = sizes[field.side]
        sizes["triangle"] = n * (n + 1) // 2
        value = covariances_from(finite(field, raw, sizes), n)
        require(value is not None)
    elif kind == "Table":
        require(type(raw) is tuple)
        value, columns = raw, field.columns
        for row in <tuple>raw:
            require(type(row) is tuple and len(row) == len(columns))
            for place in range(len(columns)):
                whole_number(columns[place], row[place], sizes)
    else:
        value = field.unpack(raw, sizes)
    return value


def unpack_fields(list layout, list blank, raw, dict sizes):
    require(type(raw) is dict)
    cdef list values = blank[:]
    for name, place, field in layout:
        value = (<dict>raw).get(name)
        if value is not None:
            values[place] = unpacked(field, value, sizes)
        else:
            require(blank[place] is not Ellipsis)
    return values


cdef packed_field(field, value):
    cdef str kind = kind_of(field)
    if kind == "Integer":
        return value
    if kind == "Covariance":
        value = upper_triangles(value)
    elif kind != "Array" and kind != "Ids" and kind != "LogProbabilities":
        return field.pack(value)
    require(cnp.PyArray_Check(value) and value.dtype == field.dtype)
    return value.shape, cnp.PyArray_ToString(value, cnp.NPY_CORDER)


def pack_fields(list layout, list blank, record, dict into):
    for name, place, field in layout:
        if record[place] is not blank[place]:
            into[name] = packed_field(field, record[place])
    return into
