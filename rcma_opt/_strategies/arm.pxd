from rcma_opt._core.state cimport State

cdef class Arm(State):
    cdef public object context, elite
    cdef public list running
    cdef public bint exhausted, explores

    cpdef object start(self, search)
    cpdef void stepped(self, searcher)
    cpdef void review(self)
    cpdef bint has_room(self, bint idle)
