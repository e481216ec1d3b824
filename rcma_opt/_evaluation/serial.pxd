from rcma_opt._core.evaluation cimport of_value
from rcma_opt._run.engine cimport Engine
from rcma_opt._run.trial cimport Trial

cdef double _INFINITY

cpdef void iterate(Engine engine, func, tuple args, tell, bint takes_floats, bint pause)
cpdef void run_batch(Engine engine, Py_ssize_t size, evaluate, tell_failure)
