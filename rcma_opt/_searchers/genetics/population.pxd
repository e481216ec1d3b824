cimport cython
from rcma_opt._core.randomness cimport Randomness
from rcma_opt._core.state cimport State

@cython.final
cdef class Population(State):
    cdef public Py_ssize_t size, dimension, count, best, worst
    cdef public long long changes
    cdef public double[::1] scale, costs
    cdef public double[:, ::1] points

    @cython.locals(i=Py_ssize_t, total=double, gap=double)
    cpdef double distance_squared(self, Py_ssize_t first, Py_ssize_t second) noexcept
    @cython.locals(mate=Py_ssize_t, candidate=Py_ssize_t, _=Py_ssize_t, farthest=double, distance=double)
    cpdef Py_ssize_t distant_mate(self, Py_ssize_t first, Py_ssize_t n_ass, Randomness random)
    cpdef bint admits(self, double cost) noexcept
    cpdef void insert(self, double[::1] point, double cost)
    cpdef void insert_unique(self, double[::1] point, double cost)
    @cython.locals(member=Py_ssize_t, i=Py_ssize_t)
    cpdef Py_ssize_t find(self, double[::1] point, double cost)
    @cython.locals(best=Py_ssize_t, worst=Py_ssize_t, other=Py_ssize_t)
    cpdef void replace(self, Py_ssize_t member, double[::1] point, double cost)
    @cython.locals(member=Py_ssize_t)
    cpdef list sorted_costs(self)
