cimport cython
from libc cimport math
from rcma_opt._searchers.genetics.operators cimport Operators
from rcma_opt._searchers.genetics.population cimport Population
from rcma_opt._core.randomness cimport Randomness

@cython.final
cdef class Breeder:
    cdef object func, box, argument
    cdef Py_ssize_t dimension
    cdef Operators operators
    cdef Population best_two
    cdef double[::1] probe, moved
    cdef public Randomness random
    cdef public Population population
    cdef public double[::1] child
    cdef public double cost

    @cython.locals(cost=double)
    cdef double evaluate(self, double[::1] point)
    @cython.locals(other=Py_ssize_t)
    cpdef Py_ssize_t other_than(self, Py_ssize_t member)
    cpdef void cross(self, double[::1] x, double[::1] y)
    @cython.locals(points="double[:, ::1]", first=Py_ssize_t, second=Py_ssize_t)
    cdef void breed(self, Py_ssize_t n_ass)
    cpdef void admit(self, Py_ssize_t iterations)
    cpdef void hybrid_step(self, Py_ssize_t iterations)
    cpdef void xls_step(self)
    @cython.locals(population=Population, pair=Population, offspring="double[::1]", best=Py_ssize_t, _=Py_ssize_t)
    cpdef void xls(self, Py_ssize_t children)
    @cython.locals(population=Population, pair=Population, mate=Py_ssize_t, first=Py_ssize_t, second=Py_ssize_t, _=Py_ssize_t)
    cpdef void g3_step(self, Py_ssize_t children)
    @cython.locals(points="double[:, ::1]", nearest=double, squared=double, gap=double, member=Py_ssize_t, i=Py_ssize_t)
    cpdef double first_step_size(self)
    @cython.locals(normals="double[:, ::1]", bias="double[::1]", step="double[::1]", successes=int, failures=int, iteration=Py_ssize_t, i=Py_ssize_t, memory=double, pull=double)
    cpdef void solis_wets(self, Py_ssize_t iterations, double rho)
    @cython.locals(low="double[::1]", high="double[::1]", i=Py_ssize_t, cost=double)
    cdef bint move(self, double[::1] step, double sign)
