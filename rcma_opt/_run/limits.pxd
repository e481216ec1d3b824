cimport cython
from rcma_opt._core.state cimport State

@cython.final
cdef class Limits(State):
    cdef public double maxiter, maxfev, maxtime, target, started, tol, atol, reserve
    cdef public object keep_trials, halted
    cdef public bint polishes, insists, local
    cdef public long long iteration_size

    cpdef double most_trials(self)
    cpdef object reason(self, long long told, long long nfev)
    cpdef object hard_reason(self, long long told, long long nfev)
